// What one voter does for the whole mesh. The members report to it (`reporter.ts`), and from its
// roster it proposes changes to their health and to the voters. From the same reports `balancer.ts`
// has the policy in `model/balance` make a plan, and asks the owners to carry it out. None of it is
// stored: a voter that takes the duty over starts from the layout and one poll of every member.
import { BEAT_MS, SILENCE_MS } from '../../../limits.js'
import { heaviest } from '../../../model/balance/loads.js'
import { loadsByWeight } from '../../../model/balance/measure.js'
import { rangeLoads, type Survey } from '../../../model/balance/survey.js'
import type { LayoutChange } from '../../../model/layout/changes.js'
import { changedMembers, concerned, goneMembers, isSmall } from '../../../model/layout/concerned.js'
import { isRemovable } from '../../../model/layout/departures.js'
import {
  holds,
  isPresent,
  isSlow,
  type Layout,
  type Member,
  memberOf
} from '../../../model/layout/layout.js'
import { spacedPlace } from '../../../model/layout/order.js'
import { counted, fewestHolders, hasStandIn, placed } from '../../../model/layout/placement.js'
import { hasMajority, plannersOf, wantedVoters } from '../../../model/layout/voters.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { majorityOf } from '../../agreement/quorum.js'
import { answers, type Needs, isActive } from '../context.js'
import { Absences } from './absences.js'
import { Balancer } from './balancer.js'
import { Probation } from './probation.js'
import { Roster } from './roster.js'

type Context = Needs<
  | 'activity'
  | 'agreement'
  | 'clock'
  | 'detector'
  | 'id'
  | 'life'
  | 'network'
  | 'reached'
  | 'run'
  | 'view'
  | 'wake'
>

/**
 * The duties of the first voter that is up: who is down, who votes, and balance. Safety depends on
 * none of them.
 */
export class Planner {
  readonly #context: Context
  readonly #grants: { readonly isCurrent: boolean }
  readonly #roster: Roster
  readonly #absences: Absences
  readonly #probation: Probation
  readonly #balancer: Balancer
  /** What a proposal is under way about: a member's id, `voters` or `slow`. */
  readonly #submitting = new Set<string>()
  /** The epoch at which it took up the duty. Undefined while it is not the planner. */
  #sinceEpoch: number | undefined
  /** For each member, the last epoch since then that it has to act on. */
  readonly #concerns = new Map<string, number>()
  // Times go by the clock of `FailureDetector`.
  /** When a voter that comes before this one last showed that it plans. */
  #outrankedAt = 0
  /** Since when this peer's own reports have gone unanswered. */
  #unansweredSince: number | undefined
  /** Whether it has seen most voters fail to answer. */
  #isCutOff = false

  constructor(context: Context, grants: { readonly isCurrent: boolean }) {
    this.#grants = grants
    this.#context = context
    this.#roster = new Roster(context, () => this.#balancer.noteChange())
    this.#absences = new Absences(context)
    this.#probation = new Probation(context)
    this.#balancer = new Balancer(context, {
      isPlanner: () => this.#sinceEpoch !== undefined,
      survey: () => (this.#roster.isPending(context.detector.now()) ? undefined : this.#survey)
    })
  }

  get doing(): string[] {
    return this.#balancer.isRunning ? ['planning moves'] : []
  }

  get #survey(): Survey {
    return { layout: this.#context.view.layout, loads: this.#roster.loads }
  }

  #rank(id: string): number {
    return plannersOf(this.#context.view.layout).indexOf(id)
  }

  /** A later voter stands in when none before it answers. Two may plan at once for a while. */
  #shouldPlan(now: number): boolean {
    const rank = this.#rank(this.#context.id)
    if (!isActive(this.#context) || rank < 0) return false
    const silentMs = now - Math.max(this.#unansweredSince ?? now, this.#outrankedAt)
    return rank === 0 || silentMs > SILENCE_MS + (rank - 2) * BEAT_MS
  }

  onPolled(by: string): void {
    const rank = this.#rank(by)
    if (rank < 0 || rank >= this.#rank(this.#context.id)) return
    // A stand-in polls this peer only as often as its reports are missed.
    this.#outrankedAt = this.#context.detector.now() + (rank > 0 ? SILENCE_MS : 0)
  }

  hurry(): void {
    this.#balancer.hurry()
  }

  /** Whether the planner answered this peer's last report. */
  onReported(isAnswered: boolean): void {
    const { detector, activity, id } = this.#context
    if (isAnswered) {
      this.#unansweredSince = undefined
      this.#outrankedAt = detector.now()
    } else if (this.#unansweredSince === undefined) {
      this.#unansweredSince = detector.now()
      if (this.#rank(id) > 0) activity.note()
    }
  }

  onReport(from: string, { run, load, doubts }: RequestOf<'report'>): ReplyOf<'report'> {
    const { view, wake } = this.#context
    const { epoch, layout } = view
    const member = memberOf(layout, from)
    if (this.#sinceEpoch === undefined || member?.run !== run) {
      return { type: 'noted', epoch, concerns: epoch, paceMs: 0 }
    }
    this.#roster.onReport(member, load)
    for (const id of doubts) this.#roster.onMissed(id)
    if (doubts.length > 0 || !isPresent(member) || this.#balancer.isHurried) wake()
    const concerns = isSmall(layout) ? epoch : (this.#concerns.get(from) ?? this.#sinceEpoch)
    const noted = { type: 'noted' as const, epoch, concerns, paceMs: this.#balancer.paceMs(load) }
    return this.#balancer.hasNoRoom ? { ...noted, hasNoRoom: true } : noted
  }

  /**
   * The member that a newcomer should follow: one that is down, or one that is far from the others
   * of its zone, or else the heaviest.
   */
  placeNewcomer(zone: string | undefined): string {
    const { layout } = this.#context.view
    const members = placed(layout)
    // It may have come to replace one whose death nobody has noticed yet.
    if (this.#sinceEpoch !== undefined && isSmall(layout)) this.#roster.pollAll()
    const loads = loadsByWeight(rangeLoads(this.#survey), layout.settings)
    // Among equals the last, so that an empty mesh keeps its members in the order of their joining.
    const heavy = members[members.length - 1 - heaviest(loads.reverse())]
    const down = members.filter(member => member.health === 'down')
    const absent = down.find(member => member.zone === zone) ?? down.at(0)
    return (absent ?? spacedPlace(layout, zone) ?? heavy).id
  }

  onLayout(layout: Layout, before: Layout | undefined): void {
    this.#absences.onLayout(layout, before)
    if (before === undefined) return
    for (const { id, slow } of changedMembers(before, layout)) {
      const isSetAside = slow !== undefined && !isSlow(before, id)
      if (isSetAside) this.#probation.onSetAside(id, this.#context.detector.now())
    }
    if (plannersOf(before)[0] !== plannersOf(layout)[0]) this.#unansweredSince = undefined
    if (this.#sinceEpoch === undefined) return
    for (const id of concerned(before, layout)) this.#concerns.set(id, layout.epoch)
    for (const { id } of goneMembers(before, layout)) {
      this.#concerns.delete(id)
      this.#roster.remove(id)
    }
    this.#balancer.onLayout(layout, before)
  }

  tick(): void {
    const { view, detector } = this.#context
    const { layout } = view
    const now = detector.now()
    if (!this.#shouldPlan(now)) return this.stepDown()
    if (this.#sinceEpoch === undefined) this.#takeUpDuty()
    this.#roster.tick(this.#watched(), now)
    // If most voters seem gone, it may well be this peer that is cut off, and it would mark
    // everyone down on its return.
    if (!hasMajority(layout.voters, this.#roster.loads)) {
      const isHeard = (id: string): boolean => !this.#roster.isFailing(id)
      this.#isCutOff ||= !hasMajority(layout.voters, { has: isHeard })
      return
    }
    if (this.#isCutOff) this.#roster.resetTimeouts()
    this.#isCutOff = false
    for (const member of layout.members) this.#submit(member.id, () => this.#changeFor(member, now))
    this.#submit('voters', () => this.#newVoters() ?? this.#absences.drop(now))
    this.#submit('slow', () => this.#setAside())
    if (this.#submitting.size === 0) this.#balancer.consider()
  }

  stepDown(): void {
    if (this.#sinceEpoch === undefined) return
    this.#sinceEpoch = undefined
    this.#concerns.clear()
    this.#roster.clear()
  }

  /**
   * In a large mesh a stand-in looks only at the voters, until it has become the first. If the
   * planner is merely busy, four more voters would each connect to every member.
   */
  #watched(): readonly Member[] {
    const { view, id } = this.#context
    const { members, voters } = view.layout
    const isForAll = this.#rank(id) === 0 || isSmall(view.layout)
    return isForAll ? members : members.filter(member => voters.includes(member.id))
  }

  #takeUpDuty(): void {
    const { view, reached, id } = this.#context
    const [first] = plannersOf(view.layout)
    this.#sinceEpoch = view.epoch
    this.#probation.restart(this.#context.detector.now())
    if (first === id) return
    reached?.('planned as a stand-in')
    this.#roster.onMissed(first, Math.min(this.#outrankedAt, this.#unansweredSince ?? Infinity))
  }

  #changeFor(member: Member, now: number): LayoutChange | undefined {
    const { view, clock } = this.#context
    const { layout } = view
    const roster = this.#roster
    const { id, run, health } = member
    // One that leaves may be the last to have the grants.
    const mayGo = health === 'forgotten' || this.#grants.isCurrent
    if (mayGo && isRemovable(layout, member)) return { type: 'remove', id }
    if (health === 'forgotten') return undefined
    if (health === 'up') {
      if (roster.isSilent(member, now)) {
        return { type: 'health', id, run, health: 'down', since: clock.wall() }
      }
      return member.stage === 'joining' && hasCopies(layout, id) ? { type: 'admit', id } : undefined
    }
    if (member.slow !== undefined) return this.#changeForSlow(member, now)
    // It always answers itself, and may have stood in only because it was cut off.
    if (id === this.#context.id && this.#rank(id) > 0) return undefined
    if (roster.isBack(member)) return { type: 'health', id, run, health: 'up', since: clock.wall() }
    if (health === 'lost' || roster.isAnswering(member)) return undefined
    return this.#absences.giveUp(member, roster.heardAt(member), now)
  }

  #setAside(): LayoutChange | undefined {
    const { view, clock, reached } = this.#context
    const laggard = this.#probation.laggard(this.#roster.loads)
    const member = laggard && memberOf(view.layout, laggard.id)
    if (member === undefined) return undefined
    const { id, run } = member
    reached?.('set a slow peer aside')
    return { type: 'health', id, run, health: 'down', slow: laggard?.cause, since: clock.wall() }
  }

  #changeForSlow(member: Member, now: number): LayoutChange | undefined {
    const { view, clock, reached } = this.#context
    const { id, run, health } = member
    const change = { type: 'health', id, run, since: clock.wall() } as const
    if (this.#roster.isSilent(member, now)) {
      return { ...change, health: health === 'lost' ? 'lost' : 'down' }
    }
    const probation = this.#probation
    if (probation.isOver(member, this.#roster.loads, now) || probation.isNeeded(member)) {
      reached?.('took a slow peer back')
      return { ...change, health: 'up' }
    }
    const isReplaceable = health === 'down' && hasStandIn(view.layout)
    return isReplaceable ? this.#absences.giveUp(member, now, now) : undefined
  }

  #newVoters(): LayoutChange | undefined {
    const { layout } = this.#context.view
    const voters = wantedVoters(layout)
    const isDue = voters !== layout.voters && hasMajority(voters, this.#roster.loads)
    return isDue ? { type: 'voters', before: layout.voters, voters } : undefined
  }

  #submit(about: string, due: () => LayoutChange | undefined): void {
    const { life, reached, wake } = this.#context
    const change = this.#submitting.has(about) ? undefined : due()
    if (change === undefined) return
    if (change.type === 'voters' && change.voters.length === change.before.length) {
      reached?.('replaced voters')
    }
    if (change.type === 'health' && change.health === 'lost') reached?.('gave up on a member')
    if (change.type === 'drop') reached?.('dropped a member')
    this.#submitting.add(about)
    const { epoch } = this.#context.view
    const onEnd = (): void => {
      this.#submitting.delete(about)
      if (this.#context.view.epoch > epoch) wake()
    }
    life.spawn(this.#propose(change).then(onEnd))
  }

  async #propose(change: LayoutChange): Promise<void> {
    const { agreement } = this.#context
    // A member may have died since its last report, and votes given to it could not be taken back.
    if ('voters' in change && !(await this.#mostAnswer(change.voters))) return
    await agreement.submit(change)
  }

  async #mostAnswer(ids: string[]): Promise<boolean> {
    const ask = async (id: string): Promise<true | undefined> => {
      return (await answers(this.#context, id)) ? true : undefined
    }
    return (await majorityOf(ids, ask)) !== undefined
  }
}

/** Whether every span could still take writes if the member counted. */
function hasCopies(layout: Layout, id: string): boolean {
  const needed = Math.max(
    fewestHolders(layout, counted(layout) + 1),
    Math.min(2, layout.settings.replicas)
  )
  return layout.spans.every(span => span.copies.length + 1 >= needed || holds(span, id))
}
