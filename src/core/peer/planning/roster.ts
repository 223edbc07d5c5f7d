import { ABSENT_POLL_MS, CALL_MS, RETRY_MS, SILENCE_MS, STEADY_MS } from '../../../limits.js'
import { isPresent, type Member, memberOf } from '../../../model/layout/layout.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import type { Needs } from '../context.js'
import { reportMs } from './reporter.js'

type Context = Needs<'activity' | 'detector' | 'life' | 'network' | 'view' | 'wake'>

/** What the planner has seen of a member. Times go by the clock of `FailureDetector`. */
interface Seen {
  isPresent: boolean
  /** When it last reported or answered, or else when this peer became the planner. */
  heardAt: number
  polledAt: number
  isPolled: boolean
  /** Since when it has failed every poll, or answered every one. */
  failingSince?: number
  answeringSince?: number
  /** There is reason to poll it now, such as a report from one that counts as down. */
  isInQuestion: boolean
  /** It has failed to answer others, and has not been heard since. */
  isMissed?: boolean
}

/** Who is there, and with what load. Members report; only one that fails to is polled. */
export class Roster {
  /** The loads of the members that have been heard, and have failed no poll since. */
  readonly loads = new Map<string, Load>()
  readonly #context: Context
  readonly #onLoad: () => void
  readonly #seen = new Map<string, Seen>()
  /** Nobody's silence counts from before this. */
  #listeningSince = -Infinity

  constructor(context: Context, onLoad: () => void) {
    this.#context = context
    this.#onLoad = onLoad
  }

  #of(member: Member): Seen {
    const { id } = member
    let seen = this.#seen.get(id)
    if (seen === undefined) {
      const heardAt = this.#context.detector.now()
      seen = {
        isPresent: false,
        heardAt,
        polledAt: -Infinity,
        isPolled: false,
        isInQuestion: false
      }
      this.#seen.set(id, seen)
    }
    if (seen.isPresent && !isPresent(member)) {
      seen.answeringSince = undefined
      this.loads.delete(id)
    }
    seen.isPresent = isPresent(member)
    return seen
  }

  clear(): void {
    this.#seen.clear()
    this.loads.clear()
  }

  remove(id: string): void {
    this.#seen.delete(id)
    this.loads.delete(id)
  }

  heardAt(member: Member): number {
    return this.#of(member).heardAt
  }

  onReport(member: Member, load: Load): void {
    const seen = this.#of(member)
    if (seen.isPresent) this.#hear(member.id, seen, load)
    else seen.isInQuestion = true
  }

  #hear(id: string, seen: Seen, load: Load): void {
    seen.heardAt = this.#context.detector.now()
    seen.failingSince = undefined
    seen.isMissed = false
    // Reports and answers to polls may overtake each other.
    if (load.epoch >= (this.loads.get(id)?.epoch ?? 0)) this.loads.set(id, load)
    this.#onLoad()
  }

  /** Another member misses this one, or this peer has since `heardAt`. */
  onMissed(id: string, heardAt = Infinity): void {
    const member = memberOf(this.#context.view.layout, id)
    if (member?.health !== 'up') return
    const seen = this.#of(member)
    seen.isInQuestion = seen.isMissed = true
    seen.heardAt = Math.min(seen.heardAt, heardAt)
  }

  pollAll(): void {
    for (const member of this.#context.view.layout.members) {
      if (member.health === 'up') this.#of(member).isInQuestion = true
    }
    this.#context.wake()
  }

  isFailing(id: string): boolean {
    return this.#seen.get(id)?.failingSince !== undefined
  }

  /** Gives every member its full time again. */
  resetTimeouts(): void {
    this.#listeningSince = this.#context.detector.now()
  }

  isSilent(member: Member, now: number): boolean {
    const { heardAt, failingSince, isMissed } = this.#of(member)
    if (failingSince === undefined || now - this.#listeningSince < SILENCE_MS) return false
    // Those who miss it have waited already.
    return now - (isMissed ? heardAt : failingSince) > SILENCE_MS
  }

  isBack(member: Member): boolean {
    const { heardAt, answeringSince = Infinity } = this.#of(member)
    return heardAt - answeringSince >= STEADY_MS / 2 && this.#context.detector.isSteady(member.id)
  }

  isAnswering(member: Member): boolean {
    return this.#of(member).answeringSince !== undefined
  }

  /** Whether some member's load is about to arrive, or the member about to be marked down. */
  isPending(now: number): boolean {
    return this.#context.view.layout.members.some(member => {
      if (member.health !== 'up') return false
      const { failingSince, isInQuestion } = this.#of(member)
      if (failingSince !== undefined) return now - failingSince < 2 * SILENCE_MS
      return isInQuestion || !this.loads.has(member.id)
    })
  }

  /** Polls those of `members` that are due. */
  tick(members: readonly Member[], now: number): void {
    const { life } = this.#context
    for (const member of members) {
      const seen = this.#of(member)
      const isDue = now - seen.polledAt > this.#pollMs(member, seen, now) * 0.9
      const mayPoll = !seen.isPolled && member.health !== 'forgotten'
      if (isDue && mayPoll) life.spawn(this.#poll(member, seen))
    }
  }

  #pollMs({ id, health }: Member, seen: Seen, now: number): number {
    if (seen.isInQuestion) return RETRY_MS
    if (seen.isPresent) {
      const isLate = now - seen.heardAt > reportMs(this.#context.view.layout, id) + CALL_MS
      return isLate || !this.loads.has(id) ? RETRY_MS : Infinity
    }
    if (seen.answeringSince !== undefined) return RETRY_MS
    return health === 'down' ? ABSENT_POLL_MS.down : ABSENT_POLL_MS.lost
  }

  async #poll({ id, run }: Member, seen: Seen): Promise<void> {
    const { view, network, detector, activity, wake } = this.#context
    seen.polledAt = detector.now()
    seen.isPolled = true
    const poll = { type: 'poll' as const, epoch: view.epoch, asPlanner: true }
    const reply = await network.request(id, poll, CALL_MS)
    seen.isPolled = false
    if (this.#seen.get(id) !== seen) return
    if (reply.type === 'load' && reply.run === run) {
      this.#hear(id, seen, reply.load)
      seen.answeringSince ??= seen.heardAt
      seen.isInQuestion = false
      if (!seen.isPresent) activity.note()
    } else {
      seen.failingSince ??= seen.polledAt
      seen.answeringSince = undefined
      seen.isInQuestion &&= seen.isPresent
      this.loads.delete(id)
      detector.missed(id)
      if (seen.isPresent) activity.note()
    }
    wake()
    if (reply.type === 'load') await view.catchUp(id, reply.load.epoch)
  }
}
