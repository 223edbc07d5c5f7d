import { FEWEST_LAG_SAMPLES, LAG_WINDOW_MS, STALL_MS } from '../../../limits.js'
import { causeOf, costOf, type Delays, lags } from '../../../model/layout/lag.js'
import type { Cause } from '../../../model/layout/layout.js'
import type { Context } from '../context.js'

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

  noteBatch(own: Delays, copies: Timing[]): void {
    if (copies.length === 0) return
    const dearest = copies.reduce((a, b) => (costOf(a.delays) > costOf(b.delays) ? a : b))
    this.#compare(this.#context.id, costOf(own), costOf(dearest.delays), [own, dearest.delays])
    for (const { id, ms, delays } of copies) {
      const others = copies.filter(other => other.id !== id).map(other => other.ms)
      // Only beside another copy does the time on the way say whose link is thin.
      if (others.length === 0) this.#compare(id, costOf(delays), costOf(own), [delays, own])
      else this.#compare(id, ms, Math.max(costOf(own), Math.min(...others)), [delays, own])
    }
  }

  #compare(id: string, ms: number, othersMs: number, [delays, others]: [Delays, Delays]): void {
    const { clock, view } = this.#context
    const isLate = lags(ms, othersMs, view.layout.settings.maxLagMs)
    let streak = this.#streaks.get(id)
    if (streak === undefined && !isLate) return
    const now = clock.now()
    if (streak === undefined || now - ms - streak.lastAt > 2 * STALL_MS) {
      streak = { since: now - ms, lastAt: now, batches: 0, late: 0, cause: 'disk' }
      this.#streaks.set(id, streak)
    }
    streak.lastAt = now
    streak.batches++
    if (isLate) {
      streak.late++
      streak.cause = causeOf(ms - othersMs, delays, others)
    }
    const isLagging = 4 * streak.late >= 3 * streak.batches
    const isComplete = now - streak.since >= LAG_WINDOW_MS && streak.batches >= FEWEST_LAG_SAMPLES
    if (isComplete && isLagging) this.#found.set(id, { cause: streak.cause, at: now })
    if (isComplete || 2 * streak.late < streak.batches) this.#streaks.delete(id)
  }
}
