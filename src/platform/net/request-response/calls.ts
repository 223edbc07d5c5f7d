import type { Silence } from '../../../core/runtime/network.js'
import type { Denied } from '../../../model/protocol/exchange.js'
import type { Reply, Request } from '../../../model/protocol/messages.js'
import { soon } from '../../system.js'

export const UNSENT: Silence = { type: 'unsent' }
export const LOST: Silence = { type: 'lost' }

/** A request that waits for its answer. */
export interface Call {
  request: Request
  /** What the request weighs. */
  bytes: number
  deadlineMs: number
  /** The deadline for as long as the far side is heard. */
  lastMs: number
  resolve: (reply: Reply<Request> | Silence) => void
}

/**
 * The way to one member. It has no timers for its calls: `sweep` is called often while any
 * of them waits.
 */
export interface Requester {
  add: (call: Call) => void
  /** Ends the calls whose time is up. Returns whether any still wait. */
  sweep: (nowMs: number) => boolean
  close: () => void
}

/** Not at once, or a caller that tries again would never let the queue drain. */
export function refuse(call: Call): void {
  soon(() => {
    call.resolve(UNSENT)
  })
}

interface Calls extends Iterable<[number, Call]> {
  delete: (number: number) => unknown
}

/** Ends with `outcome` those of `calls` that are due by `nowMs`. */
export function expire(
  calls: Calls,
  nowMs: number,
  outcome: Silence | Denied,
  isHeard = false
): void {
  for (const [number, call] of calls) {
    if ((isHeard ? call.lastMs : call.deadlineMs) > nowMs) continue
    calls.delete(number)
    call.resolve(outcome)
  }
}
