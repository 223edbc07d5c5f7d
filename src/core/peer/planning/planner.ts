// What one voter does for the whole mesh. It polls the members, and proposes changes to their
// health and to the voters. From the same polls `balancer.ts` has the policy in `model/balance`
// make a plan, and asks the owners to carry it out in waves. None of it is stored: a voter that
// takes the duty over starts from the layout and its own polls.
import { BEAT_MS, SILENCE_MS, STEADY_MS } from '../../../limits.js'
import type { LayoutChange } from '../../../model/layout/changes.js'
import { holds, type Member } from '../../../model/layout/layout.js'
import { isRemovable } from '../../../model/layout/member-changes.js'
import { hasMajority, plannersOf, wantedVoters } from '../../../model/layout/placement.js'
import type { Load } from '../../../model/protocol/peer-messages.js'
import { majorityOf } from '../../agreement/quorum.js'
import { answers, type Context, isActive } from '../context.js'
import { Balancer } from './balancer.js'

/** Members are polled this often while anything is happening, and less often at rest. */
const BUSY_POLL_MS = 200
const IDLE_POLL_MS = 1000
const ABSENT_MS = SILENCE_MS + IDLE_POLL_MS

/** What the planner has seen of a member. Times go by the clock of `FailureDetector`. */
interface MemberState {
  /** When it last answered, or when the planner began to count its silence. */
  heardAt: number
  /** Since when it has answered every poll. */
  answeringSince?: number
  /** When this planner first saw it marked down. Its grace period counts from then. */
  downSince?: number
  /** Whether a poll is under way. */
  isAsked: boolean
}

/**
 * The duties of the first voter that is up: who is down, who votes, and balance. Safety depends on
 * none of them.
 */
export class Planner {
  readonly #context: Context
  readonly #balancer: Balancer
  readonly #members = new Map<string, MemberState>()
  /** The loads of just those members that answered their last poll. */
  readonly #loads = new Map<string, Load>()
  /** What a proposal is under way about: a member's id, or `voters`. */
  readonly #submitting = new Set<string>()
  /** When any planner last polled this peer, and when one did that comes before it. */
  #polledAt = 0
  #outrankedAt = 0
  /** When it last polled the members. */
  #roundAt = -Infinity
  /** When the layout or a member last changed. For a while after, polls are more frequent. */
  #changedAt = 0
  #askedForNewsAt = 0

  constructor(context: Context) {
    this.#context = context
    this.#balancer = new Balancer(context, () => this.#isPlanner())
  }

  get doing(): string[] {
    return this.#balancer.isRunning ? ['planning moves'] : []
  }

  #rank(id: string): number {
    return plannersOf(this.#context.view.layout).indexOf(id)
  }

  /** A later voter stands in when none before it polls. Two may plan at once for a while. */
  #isPlanner(): boolean {
    const rank = this.#rank(this.#context.id)
    if (!isActive(this.#context) || rank < 0) return false
    const unpolledMs = this.#context.detector.now() - this.#outrankedAt
    return rank === 0 || unpolledMs > ABSENT_MS + (rank - 1) * BEAT_MS
  }

  onPolled(by: string): void {
    const rank = this.#rank(by)
    this.#polledAt = this.#context.detector.now()
    if (rank >= 0 && rank < this.#rank(this.#context.id)) this.#outrankedAt = this.#polledAt
  }

  onLayout(): void {
    const now = this.#context.detector.now()
    this.#changedAt = now
    if (this.#rank(this.#context.id) <= 0) this.#outrankedAt = now
  }

  tick(): void {
    const { view, detector, life, reached, id } = this.#context
    const now = detector.now()
    if (!this.#isPlanner()) {
      this.#members.clear()
      this.#loads.clear()
      if (this.#rank(id) < 0) this.#outrankedAt = now
      return this.#lookForNews(now)
    }
    const isBusy = now - this.#changedAt < 2 * IDLE_POLL_MS
    if (now - this.#roundAt >= (isBusy ? BUSY_POLL_MS : IDLE_POLL_MS) * 0.9) {
      this.#roundAt = now
      if (this.#rank(id) > 0) reached?.('planned as a stand-in')
      const polls = view.layout.members.map(member => this.#poll(member))
      const balance = (): void =>
        this.#balancer.consider({ layout: view.layout, loads: this.#loads })
      life.spawn(Promise.all(polls).then(balance))
    }
    // If most voters seem gone, it may well be this peer that is cut off, and it would mark
    // everyone down on its return.
    if (!hasMajority(view.layout.voters, this.#loads)) {
      for (const state of this.#members.values()) state.heardAt = now
      return
    }
    for (const member of view.layout.members) this.#submit(member.id, this.#changeFor(member, now))
    const voters = wantedVoters(view.layout)
    if (voters !== view.layout.voters && hasMajority(voters, this.#loads)) {
      this.#submit('voters', { type: 'voters', before: view.layout.voters, voters })
    }
  }

  /**
   * A peer that no planner polls may have been left behind by the layout, or be at an address that
   * nobody knows.
   */
  #lookForNews(now: number): void {
    const { view, network, random, life, id } = this.#context
    if (now - this.#polledAt < ABSENT_MS || now - this.#askedForNewsAt < BEAT_MS) return
    this.#askedForNewsAt = now
    const others = [
      ...view.layout.members.map(member => member.id).filter(other => other !== id),
      ...network.seeds()
    ]
    if (others.length > 0) life.spawn(view.fetch(others[Math.floor(random() * others.length)]))
  }

  #stateOf(id: string): MemberState {
    let state = this.#members.get(id)
    if (state === undefined) {
      state = { heardAt: this.#context.detector.now(), isAsked: false }
      this.#members.set(id, state)
    }
    return state
  }

  async #poll({ id, run, health }: Member): Promise<void> {
    const { view, network, detector } = this.#context
    const state = this.#stateOf(id)
    if (state.isAsked || health === 'forgotten') return
    state.isAsked = true
    const paceMs = this.#balancer.paceMs({ layout: view.layout, loads: this.#loads }, id)
    const poll = { type: 'poll' as const, epoch: view.epoch, paceMs }
    const reply = await network.request(id, poll, IDLE_POLL_MS)
    state.isAsked = false
    if (reply.type === 'load' && reply.run === run) {
      state.heardAt = detector.now()
      state.answeringSince ??= state.heardAt
      if (health !== 'up' || reply.load.stored !== this.#loads.get(id)?.stored) {
        this.#changedAt = state.heardAt
      }
      this.#loads.set(id, reply.load)
    } else {
      state.answeringSince = undefined
      detector.missed(id)
      this.#loads.delete(id)
    }
    if (reply.type === 'load') await view.catchUp(id, reply.load.epoch)
  }

  #changeFor(member: Member, now: number): LayoutChange | undefined {
    const { view, detector } = this.#context
    const { layout } = view
    const { id, run, health } = member
    const state = this.#stateOf(id)
    if (isRemovable(layout, member)) return { type: 'remove', id }
    state.downSince = health === 'down' ? (state.downSince ?? now) : undefined
    if (health === 'up') {
      if (now - state.heardAt > ABSENT_MS) return { type: 'health', id, run, health: 'down' }
      const hasCopies =
        layout.settings.replicas === 1 ||
        layout.spans.every(span => span.copies.length > 0 || holds(span, id))
      return member.stage === 'joining' && hasCopies ? { type: 'admit', id } : undefined
    }
    if (health === 'forgotten') return undefined
    const isBack =
      state.answeringSince !== undefined &&
      state.heardAt - state.answeringSince >= STEADY_MS / 2 &&
      detector.isSteady(id)
    if (isBack) return { type: 'health', id, run, health: 'up' }
    const isPastGrace =
      state.downSince !== undefined && now - state.downSince > layout.settings.graceMs
    const isLost = isPastGrace && state.answeringSince === undefined
    return isLost ? { type: 'health', id, run, health: 'lost' } : undefined
  }

  #submit(about: string, change: LayoutChange | undefined): void {
    const { life, reached } = this.#context
    if (change === undefined || this.#submitting.has(about)) return
    if (change.type === 'voters' && change.voters.length === change.before.length) {
      reached?.('replaced voters')
    }
    if (change.type === 'health' && change.health === 'lost') reached?.('gave up on a member')
    this.#submitting.add(about)
    life.spawn(this.#propose(change).then(() => this.#submitting.delete(about)))
  }

  async #propose(change: LayoutChange): Promise<void> {
    const { agreement } = this.#context
    // A member may have died since its last poll, and votes given to it could not be taken back.
    if (change.type === 'voters' && !(await this.#mostAnswer(change.voters))) return
    await agreement.submit(change)
  }

  async #mostAnswer(ids: string[]): Promise<boolean> {
    const ask = async (id: string): Promise<true | undefined> => {
      return (await answers(this.#context, id)) ? true : undefined
    }
    return (await majorityOf(ids, ask)) !== undefined
  }
}
