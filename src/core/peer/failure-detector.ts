import { MAX_STEADY_MS, STEADY_MS, TICK_MS } from '../../limits.js'
import { changedMembers } from '../../model/layout/concerned.js'
import { isUp, type Layout, memberOf } from '../../model/layout/layout.js'
import type { Clock } from '../runtime/clock.js'

interface Suspicion {
  /** How long the member has to go without a miss to be trusted again. */
  steadyMs: number
  /** When it will have done so, by `FailureDetector.now`. */
  until: number
}

function steadyMsAfter(last: Suspicion | undefined, now: number): number {
  const isRelapse = last !== undefined && now < last.until + MAX_STEADY_MS
  if (!isRelapse) return STEADY_MS
  return now < last.until ? last.steadyMs : Math.min(2 * last.steadyMs, MAX_STEADY_MS)
}

/**
 * Which members this peer has had trouble with. It decides when to act, never whether acting is
 * safe.
 */
export class FailureDetector {
  readonly #clock: Clock
  readonly #suspicions = new Map<string, Suspicion>()
  /** What `now` was at the last tick, which came at `#tickedAt` by the monotonic clock. */
  #awakeMs = 0
  #tickedAt: number
  /** How long after that the next tick is due. */
  #nextMs = TICK_MS

  constructor(clock: Clock) {
    this.#clock = clock
    this.#tickedAt = clock.now()
  }

  /**
   * How long this peer has been listening. Its own pauses do not count, or it would blame them on
   * others.
   */
  now(): number {
    return this.#awakeMs + Math.min(this.#clock.now() - this.#tickedAt, this.#nextMs + 2 * TICK_MS)
  }

  tick(nextMs = this.#nextMs): void {
    this.#awakeMs = this.now()
    this.#tickedAt = this.#clock.now()
    this.#nextMs = nextMs
  }

  /**
   * The member let this peer down. Each relapse doubles the time that it then has to stay
   * reachable.
   */
  suspect(id: string): void {
    const now = this.now()
    const steadyMs = steadyMsAfter(this.#suspicions.get(id), now)
    this.#suspicions.set(id, { steadyMs, until: now + steadyMs })
  }

  /** The member did not answer. If it is in doubt, its time starts again. */
  missed(id: string): void {
    if (!this.isSteady(id)) this.suspect(id)
  }

  isSteady(id: string): boolean {
    return this.now() >= (this.#suspicions.get(id)?.until ?? 0)
  }

  /** The members that count as up, and are not steady. */
  doubts(layout: Layout): string[] {
    return [...this.#suspicions.keys()].filter(id => isUp(layout, id) && !this.isSteady(id))
  }

  /** To doubt a member is to connect to it, which is left to the peers that are concerned. */
  onLayout(layout: Layout, before: Layout | undefined, isConcerned: boolean): void {
    for (const id of this.#suspicions.keys()) {
      if (memberOf(layout, id) === undefined) this.#suspicions.delete(id)
    }
    for (const member of changedMembers(before, layout)) {
      const old = before && memberOf(before, member.id)
      const hasFallen = old?.health === 'up' && member.health === 'down'
      // A restart is a new beginning, not a bad link.
      if (old !== undefined && old.run !== member.run) this.#suspicions.delete(member.id)
      else if (isConcerned && hasFallen) this.suspect(member.id)
    }
  }
}
