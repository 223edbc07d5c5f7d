// Who counts as slow. A peer is only ever compared with others that do the same work, so when all
// are slow, or the whole machine is starved, none is.
import * as v from 'valibot'
import type { Cause } from './layout.js'
import { Amount } from './shapes.js'

/**
 * How quick a peer finds itself: the time of a sync, the round trip to the quickest of its
 * neighbours, and how late its timers run. `bytesPerMs` is what it has lately been sending.
 */
export const DelaysShape = v.object({
  diskMs: Amount,
  linkMs: Amount,
  busyMs: Amount,
  bytesPerMs: Amount
})
export type Delays = v.InferOutput<typeof DelaysShape>

/** Where all take long, their times differ by more than any fixed lag, by chance alone. */
export const LAG_FACTOR = 2.5

export function lags(ms: number, othersMs: number, maxLagMs: number): boolean {
  return ms > othersMs + maxLagMs && ms > LAG_FACTOR * othersMs
}

/** What a write that is sent to the peer takes at the least. */
export function delayMsOf({ diskMs, linkMs }: Delays): number {
  return diskMs + linkMs
}

/** Why a holder with these `delays` took `lagMs` longer than one with the `others`. */
export function causeOf(lagMs: number, delays: Delays, others: Delays): Cause {
  if (delays.busyMs - others.busyMs > lagMs / 4) return 'processor'
  return delays.diskMs - others.diskMs > lagMs / 2 ? 'disk' : 'link'
}
