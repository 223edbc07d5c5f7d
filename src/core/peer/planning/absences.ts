// How long the mesh waits for a member that is down. Its grace period saves copying if it returns,
// and ends early when waiting does not pay: a newcomer can take its place, or members are going so
// fast that the other holders would go too. Once it has been replaced, it is dropped in time.
import type { LayoutChange } from '../../../model/layout/changes.js'
import { changedMembers, goneMembers } from '../../../model/layout/concerned.js'
import { isDroppable, without } from '../../../model/layout/departures.js'
import { isUp, type Layout, type Member, memberOf, rangeOf } from '../../../model/layout/layout.js'
import { placed } from '../../../model/layout/placement.js'
import { wantedVoters } from '../../../model/layout/voters.js'
import type { Needs } from '../context.js'

type Context = Needs<'clock' | 'detector' | 'reached' | 'view'>

/** Churn is heavy once this many members, and this share of them, were given up in this time. */
const HEAVY_CHURN = { members: 4, share: 1 / 8, ms: 120_000 }

/**
 * Every peer keeps these times, so that a new planner need not start counting again. They say when
 * it heard of something, by the clock of `FailureDetector`.
 */
export class Absences {
  readonly #context: Context
  readonly #downAt = new Map<string, number>()
  /** Of those that have not come back, whether or not they have been dropped since. */
  readonly #lostAt = new Map<string, number>()
  /** Of the members that have joined or been taken back, and have taken nobody's place yet. */
  readonly #arrivedAt = new Map<string, number>()

  constructor(context: Context) {
    this.#context = context
  }

  onLayout(layout: Layout, before: Layout | undefined): void {
    if (before === undefined) return
    const now = this.#context.detector.now()
    for (const { id, health } of changedMembers(before, layout)) {
      const was = memberOf(before, id)?.health
      if (health === was) continue
      this.#arrivedAt.delete(id)
      if (health === 'up') {
        this.#downAt.delete(id)
        this.#lostAt.delete(id)
        if (was !== 'down') this.#arrivedAt.set(id, now)
      } else if (was === 'up') this.#downAt.set(id, now)
      if (health === 'lost' && was !== undefined) this.#lostAt.set(id, now)
    }
    for (const { id } of goneMembers(before, layout)) {
      this.#downAt.delete(id)
      this.#arrivedAt.delete(id)
    }
    for (const [id, at] of this.#lostAt) if (now - at > HEAVY_CHURN.ms) this.#lostAt.delete(id)
  }

  #downMs({ id }: Member, now: number): number {
    if (!this.#downAt.has(id)) this.#downAt.set(id, now)
    return now - (this.#downAt.get(id) ?? now)
  }

  #isChurnHeavy(now: number): boolean {
    const { members, share, ms } = HEAVY_CHURN
    const lately = [...this.#lostAt.values()].filter(at => now - at < ms).length
    return lately >= Math.max(members, share * placed(this.#context.view.layout).length)
  }

  /** The change that ends the grace period of a member last heard at `heardAt`, if that is due. */
  giveUp(member: Member, heardAt: number, now: number): LayoutChange | undefined {
    const { view, reached } = this.#context
    const { layout } = view
    const { id, run, slow } = member
    const lost = { type: 'health', id, run, health: 'lost', ...(slow && { slow }) } as const
    const isPastGrace = this.#downMs(member, now) > layout.settings.graceMs
    // Until its range is served, nobody could be given a copy of it.
    const isServed = rangeOf(layout, id).every(span => isUp(layout, span.owner))
    const [heir] = isServed ? ([...this.#arrivedAt].find(([, at]) => at > heardAt) ?? []) : []
    if (heir !== undefined) {
      this.#arrivedAt.delete(heir)
      reached?.('gave a place to a newcomer')
      return { ...lost, heir }
    }
    return isPastGrace || (isServed && this.#isChurnHeavy(now)) ? lost : undefined
  }

  /** The change that drops the member that has been gone longest, if that is due. */
  drop(now: number): LayoutChange | undefined {
    const { view, clock } = this.#context
    const { layout } = view
    const lost = layout.members.filter(member => member.health === 'lost')
    if (lost.length === 0) return undefined
    const present = layout.members.filter(member => member.health === 'up').length
    const isOutnumbered = layout.members.length > 2 * present
    // No planner may be up for as long as `forgetAfterMs`, so the wall clock counts too.
    const goneMs = (member: Member): number =>
      Math.max(this.#downMs(member, now), clock.wall() - (member.since ?? Infinity))
    const member = lost
      .filter(member => isOutnumbered || goneMs(member) > layout.settings.forgetAfterMs)
      .sort((a, b) => goneMs(b) - goneMs(a))
      .find(member => isDroppable(layout, member))
    if (member === undefined) return undefined
    const { id, run } = member
    const voters = wantedVoters(without(layout, member))
    return voters.includes(id)
      ? undefined
      : { type: 'drop', id, run, before: layout.voters, voters }
  }
}
