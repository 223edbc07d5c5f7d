import {
  BATCH_LINK_MS,
  CALL_MS,
  FEWEST_LAG_SAMPLES,
  HEARSAY_MS,
  LAG_WINDOW_MS,
  MIN_BATCH_BYTES,
  REQUEST_BYTES,
  STALL_MS
} from '../../../limits.js'
import { causeOf, delayMsOf, type Delays, LAG_FACTOR, lags } from '../../../model/layout/lag.js'
import type { Cause } from '../../../model/layout/layout.js'
import type { Needs } from '../context.js'

type Context = Needs<'clock' | 'id' | 'life' | 'network' | 'random' | 'timing' | 'view'>

/** How one holder fared with one batch. `ms` runs from the sending until its answer was here. */
export interface Timing {
  id: string
  ms: number
  delays: Delays
}

/** The batches in which a holder has taken part since it began to lag. */
interface Streak {
  since: number
  lastAt: number
  batches: number
  late: number
  cause: Cause
  /** The most that it was sending meanwhile. */
  bytesPerMs: number
}

/** An owner's comparison of the holders of its spans, batch by batch. */
export class Laggards {
  readonly #context: Context
  readonly #streaks = new Map<string, Streak>()
  /** Those that lagged throughout their last window, and when that ended. */
  readonly #found = new Map<string, { cause: Cause; at: number }>()

  constructor(context: Context) {
    this.#context = context
  }

  get all(): Array<[string, Cause]> {
    const now = this.#context.clock.now()
    for (const [id, { at }] of this.#found) if (now - at > LAG_WINDOW_MS) this.#found.delete(id)
    return [...this.#found].map(([id, { cause }]) => [id, cause])
  }

  noteBatch(copies: Timing[]): void {
    if (copies.length === 0) return
    const { id, timing } = this.#context
    const own = byDelay({ id, ms: 0, delays: timing.delays })
    this.#compare(own, copies.map(byDelay).reduce(slower), HEARSAY_MS)
    for (const copy of copies) {
      const others = copies.filter(other => other !== copy)
      // Only beside another copy does the time on the way say whose link is thin.
      if (others.length === 0) this.#compare(byDelay(copy), own, HEARSAY_MS)
      else this.#compare(copy, slower(own, others.reduce(quicker)))
    }
  }

  #compare({ id, ms, delays }: Timing, other: Timing, linkWindowMs = LAG_WINDOW_MS): void {
    const { clock, view, life } = this.#context
    const isLate = lags(ms, other.ms, view.layout.settings.maxLagMs)
    let streak = this.#streaks.get(id)
    if (streak === undefined && !isLate) return
    const now = clock.now()
    if (streak === undefined || now - ms - streak.lastAt > 2 * STALL_MS) {
      streak = { since: now - ms, lastAt: now, batches: 0, late: 0, cause: 'disk', bytesPerMs: 0 }
      this.#streaks.set(id, streak)
    }
    streak.lastAt = now
    streak.batches++
    streak.bytesPerMs = Math.max(streak.bytesPerMs, delays.bytesPerMs)
    if (isLate) {
      streak.late++
      streak.cause = causeOf(ms - other.ms, delays, other.delays)
    }
    const isLagging = isLate && 4 * streak.late >= 3 * streak.batches
    const windowMs = streak.cause === 'link' ? linkWindowMs : LAG_WINDOW_MS
    const isComplete = now - streak.since >= windowMs && streak.batches >= FEWEST_LAG_SAMPLES
    if (isComplete && isLagging) life.spawn(this.#confirm(id, streak))
    if (isComplete || 2 * streak.late < streak.batches) this.#streaks.delete(id)
  }

  async #confirm(id: string, { cause, bytesPerMs }: Streak): Promise<void> {
    if (cause === 'link' && !(await this.#wouldAnotherKeepUp(id, bytesPerMs))) return
    this.#found.set(id, { cause, at: this.#context.clock.now() })
  }

  /** Any link is slow while it is full. It is at fault only if another easily carries as much. */
  async #wouldAnotherKeepUp(laggard: string, bytesPerMs: number): Promise<boolean> {
    const { view, network, clock, random, id } = this.#context
    const bytes = Math.min(REQUEST_BYTES, Math.floor(bytesPerMs * BATCH_LINK_MS))
    if (bytes < MIN_BATCH_BYTES / 8) return true
    const others = view.layout.members.filter(
      it => it.health === 'up' && it.id !== id && it.id !== laggard
    )
    const other = others.at(Math.floor(random() * others.length))
    if (other === undefined) return false
    const msFor = async (bytes: number): Promise<number> => {
      const sentAt = clock.now()
      const reply = await network.request(other.id, { type: 'pad', bytes }, 2 * CALL_MS)
      return reply.type === 'padded' ? clock.now() - sentAt : NaN
    }
    const [roundTripMs, loadedMs] = await Promise.all([msFor(0), msFor(bytes)])
    return (loadedMs - roundTripMs) * LAG_FACTOR < bytes / bytesPerMs
  }
}

const slower = (a: Timing, b: Timing): Timing => (a.ms > b.ms ? a : b)
const quicker = (a: Timing, b: Timing): Timing => (a.ms < b.ms ? a : b)
const byDelay = (timing: Timing): Timing => ({ ...timing, ms: delayMsOf(timing.delays) })
