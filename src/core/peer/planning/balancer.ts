import {
  REPORT_GAP_MS,
  SLOW_RETRY_MS,
  STUCK_PLAN_MS,
  UNDONE_MS,
  UNEVEN_MS
} from '../../../limits.js'
import { weighsWork } from '../../../model/balance/measure.js'
import type { PeerLoad, Plan } from '../../../model/balance/moves.js'
import { isTight, plan } from '../../../model/balance/plan.js'
import { isForming } from '../../../model/balance/readiness.js'
import { isActionable, type Remedy, remedyFor } from '../../../model/balance/remedy.js'
import { addsUp, rangeLoads, type Survey } from '../../../model/balance/survey.js'
import { changedMembers } from '../../../model/layout/concerned.js'
import { idsOf, type Layout, memberOf, positionOf, rangeOf } from '../../../model/layout/layout.js'
import { isAtRest, isPlaced, placed } from '../../../model/layout/placement.js'
import { hasSettings } from '../../../model/layout/settings.js'
import { haveSameTraits } from '../../../model/layout/traits.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Needs } from '../context.js'
import { type Job, Mover } from './mover.js'
import { type Aim, paceMs, raised } from './pace.js'
import { LEAST_PART, Schedule, type Step, stepsOf } from './schedule.js'

type Context = Needs<
  'activity' | 'agreement' | 'clock' | 'life' | 'network' | 'reached' | 'view' | 'wake'
>

interface Planning {
  isPlanner: () => boolean
  /** The reported loads, unless it is better to wait for some that are missing. */
  survey: () => Survey | undefined
}

/** `isCareful` where room is so short that each move has to start from rest. */
interface Balancing {
  schedule: Schedule
  isCareful: boolean
}

/**
 * Runs the policy, and has its moves made. A span counts at its home from the moment it is cut off,
 * so a plan can be dropped for a new one at any time, whatever is still being copied.
 */
export class Balancer {
  /** Whether, when the loads were last weighed, no move could make the room that was lacking. */
  hasNoRoom = false
  readonly #context: Context
  readonly #planning: Planning
  readonly #mover: Mover
  #running = false
  /** Rises when the plan under way is out of date. */
  #generation = 0
  /** Whether anything has changed since the loads were last weighed, and when that was. */
  #isDue = true
  #weighedAt = -Infinity
  #hurriedAt = -Infinity
  /** What the last plan will reach. Writers are paced only until its keys have arrived. */
  #aim: Aim | undefined
  /** Since when every plan has had moves, and when the last that was carried out ended. */
  #unevenSince: number | undefined
  #endedAt = -Infinity

  constructor(context: Context, planning: Planning) {
    this.#context = context
    this.#planning = planning
    this.#mover = new Mover(context)
  }

  get isRunning(): boolean {
    return this.#running
  }

  /**
   * For each thousand keys added, how long a member's writers should pause so that they do not
   * outrun the moves.
   */
  paceMs(load: Load): number {
    return this.#aim === undefined ? 0 : paceMs(load, this.#aim)
  }

  /** For a moment, each report is weighed as it comes. */
  hurry(): void {
    this.#hurriedAt = this.#context.clock.now()
  }

  get isHurried(): boolean {
    return this.#context.clock.now() - this.#hurriedAt < REPORT_GAP_MS / 2
  }

  noteChange(): void {
    this.#isDue = true
  }

  onLayout(layout: Layout, before: Layout): void {
    this.#isDue = true
    const haveMembersChanged = changedMembers(before, layout).some(member => {
      const old = memberOf(before, member.id)
      const matters = isPlaced(old) || isPlaced(member)
      const isAsBefore = old?.health === member.health && old.stage === member.stage
      return matters && !(isAsBefore && haveSameTraits(old, member))
    })
    if (!haveMembersChanged && hasSettings(before.settings, layout.settings)) return
    this.#generation++
    this.#weighedAt = this.#endedAt = -Infinity
  }

  /** Starts balancing if the latest loads call for it. */
  consider(): void {
    const { clock, life, view } = this.#context
    const isEarly = clock.now() - this.#weighedAt < REPORT_GAP_MS * 0.9 && !this.isHurried
    if (!this.#isDue || isEarly) return
    const latest = this.#planning.survey()
    if (latest === undefined) return
    this.#weighedAt = clock.now()
    const isMoving = this.#running || view.layout.spans.some(span => span.moving)
    this.#aim = isMoving && this.#aim !== undefined ? raised(this.#aim, latest.loads) : undefined
    if (this.#running) return
    const next = this.#planFor(latest)
    this.#isDue = this.#unevenSince !== undefined
    if (next === undefined) return
    this.#running = true
    life.spawn(this.#run(next, latest))
  }

  #planFor(survey: Survey): Balancing | Remedy | undefined {
    const { layout } = survey
    const remedy = remedyFor(survey)
    this.hasNoRoom = remedy !== undefined && !isActionable(remedy)
    if (remedy !== undefined) return this.hasNoRoom ? undefined : remedy
    const peers = this.#withPendingCuts(rangeLoads(survey))
    const isCareful = isTight(peers, layout.settings)
    // Neither the work on a span nor the room that it takes can be reckoned while it moves.
    const needsRest = isCareful || weighsWork(layout.settings)
    const mayPlan = !isForming(layout) && (!needsRest || (isCalm(layout) && addsUp(survey)))
    const made = mayPlan ? plan(peers, layout.settings) : undefined
    const now = this.#context.clock.now()
    if (made === undefined || made.moves.length === 0) {
      this.#unevenSince = undefined
      return undefined
    }
    const since = (this.#unevenSince ??= now)
    const isByWork = made.unit === 'work' || made.mix !== undefined
    const mustLast = isByWork || (!isCareful && this.#isFutile(made, survey, since))
    if (mustLast && now - since < UNEVEN_MS) return undefined
    return { schedule: new Schedule(idsOf(placed(layout)), peers, made), isCareful }
  }

  /**
   * Whether busy writers have undone the last plan at once, as those of a short queue do, and this
   * one would move too little to be worth holding them up again.
   */
  #isFutile({ unit, moves }: Plan, { loads }: Survey, since: number): boolean {
    const isSmall = moves.every(move => move.type === 'reorder' || move.amount < LEAST_PART[unit])
    const isBusy = [...loads.values()].some(load => load.isBusy)
    return isSmall && isBusy && since - this.#endedAt < UNDONE_MS
  }

  /** An owner may still be looking for the cut that an earlier plan asked for. */
  #withPendingCuts(peers: PeerLoad[]): PeerLoad[] {
    const order = placed(this.#context.view.layout)
    for (const [{ home }, { to, unit, amount, all }] of this.#mover.pending) {
      const [giver, taker] = [home, to].map(
        id => peers[positionOf(order, id)] as PeerLoad | undefined
      )
      if (giver === undefined || taker === undefined || all) continue
      const share = Math.min(1, amount / Math.max(1, giver[unit]))
      for (const each of ['keys', 'bytes'] as const) {
        const given = Math.round(share * giver[each])
        giver[each] -= given
        taker[each] += given
      }
    }
    return peers
  }

  async #run(next: Balancing | Remedy, { loads }: Survey): Promise<void> {
    const { view, clock, life, activity, wake } = this.#context
    const { epoch } = view
    const generation = this.#generation
    const isOver = (): boolean =>
      generation !== this.#generation || !this.#planning.isPlanner() || life.stopped
    const job = { survey: () => ({ layout: view.layout, loads }), isOver }
    activity.note()
    this.#unevenSince = undefined
    if ('schedule' in next) {
      const { measure, heaviest } = next.schedule
      this.#aim = { unit: measure.unit, heaviest }
      await this.#carryOut(next, { ...job, ...measure })
    } else {
      this.#aim = undefined
      await this.#makeRoom(next, { ...job, unit: 'bytes', firm: true })
    }
    // A plan whose moves got nowhere is not made again at once.
    if (view.epoch === epoch) await life.until(isOver, SLOW_RETRY_MS)
    if (!isOver()) this.#endedAt = clock.now()
    this.#generation++
    this.#running = false
    this.#isDue = true
    this.#weighedAt = -Infinity
    wake()
  }

  /** A move that fails holds up those that depend on it, and no other. */
  async #carryOut({ schedule, isCareful }: Balancing, job: Job): Promise<void> {
    const { life } = this.#context
    let begun = 0
    let ended = 0
    const make = async (step: Step): Promise<void> => {
      if (await this.#make(step, job, isCareful)) schedule.finish(step)
      ended++
      life.changed()
    }
    while (!job.isOver()) {
      for (const step of schedule.next()) {
        begun++
        life.spawn(make(step))
      }
      const seen = ended
      if (begun === ended) return
      if (!(await life.until(() => ended > seen || job.isOver(), STUCK_PLAN_MS))) return
    }
  }

  async #make(step: Step, job: Job, isCareful: boolean): Promise<boolean> {
    const { view, life } = this.#context
    const mover = this.#mover
    if (!(await (step.type === 'shift' ? mover.shift(step, job) : mover.reorder(step, job)))) {
      return false
    }
    // A peer that is being emptied can change its place while its keys are on their way.
    const receiver = step.type === 'shift' && !step.all ? step.to : ''
    const hasEnded = (): boolean =>
      isCareful ? isCalm(view.layout) : rangeOf(view.layout, receiver).every(span => !span.moving)
    await life.until(() => hasEnded() || job.isOver(), Infinity)
    return hasEnded()
  }

  async #makeRoom({ shifts, part }: Remedy, job: Job): Promise<void> {
    const { view, life, reached } = this.#context
    const ids = idsOf(placed(view.layout))
    if (part !== undefined) {
      reached?.('sent a part ahead')
      const { span, bytes: amount } = part
      const edge = { to: span.home, side: 'low', unit: 'bytes', amount, all: false } as const
      await this.#mover.cut(span, { ...edge, firm: true })
    }
    if (shifts.length > 0) reached?.('redrew the ranges to fit')
    for (const step of stepsOf(ids, shifts)) {
      // An owner that keeps trying to hand a span over is often busy with it, but not for long.
      let isLate = false
      const cancel = life.after(STUCK_PLAN_MS, () => (isLate = true))
      const isOver = (): boolean => isLate || job.isOver()
      const isDone = step.type === 'shift' && (await this.#mover.shift(step, { ...job, isOver }))
      cancel()
      if (!isDone) return
    }
  }
}

/** As near to rest as the layout gets. While a member is down, some spans lack its copies. */
function isCalm(layout: Layout): boolean {
  const isAnyDown = placed(layout).some(member => member.health === 'down')
  return isAnyDown ? layout.spans.every(span => !span.moving) : isAtRest(layout)
}
