// The layout is the one thing that peers agree on. But for founding and recovery, each epoch's
// layout is decided by one instance of Paxos among the voters of the epoch before. `voter.ts` has
// the acceptor's rules as pure functions, `proposer.ts` runs the rounds, and this file joins them
// to the disk and the network. Reads and writes of keys never come this way.
import { AVOID_VOTER_MS, CALL_MS, DISK_CALL_MS, RETRY_MS } from '../../limits.js'
import type { LayoutChange } from '../../model/layout/changes.js'
import { isSmall } from '../../model/layout/concerned.js'
import { type Diff, diffSince } from '../../model/layout/diff.js'
import { plannersOf } from '../../model/layout/voters.js'
import { BUSY } from '../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../model/protocol/messages.js'
import { Proposer, type ProposerContext } from './proposer.js'
import { majorityOf } from './quorum.js'
import { accept, promise, type Step, type VoterState } from './voter.js'

/** A peer's part in deciding layouts: it votes, proposes, and has its own changes decided. */
export class Agreement {
  readonly #context: ProposerContext
  readonly #proposer: Proposer
  readonly #persist: (state: VoterState) => Promise<void>
  /** When each voter was last asked, if it has not answered since. */
  readonly #unansweredAt = new Map<string, number>()
  #voter: VoterState
  /** When a majority of the voters was last known to answer. */
  #answeredAt = -Infinity

  constructor(
    context: ProposerContext,
    voter: VoterState,
    persist: (state: VoterState) => Promise<void>
  ) {
    this.#context = context
    this.#proposer = new Proposer(context)
    this.#voter = voter
    this.#persist = persist
  }

  /**
   * True once the change has been applied or found not to apply, and the view shows which. False
   * leaves it open. Changes go to one voter, so that proposers seldom outvote each other; any other
   * will do as well.
   */
  async submit(change: LayoutChange): Promise<boolean> {
    const { view, network, clock, id } = this.#context
    const voter = plannersOf(view.layout).find(
      voter => clock.now() - (this.#unansweredAt.get(voter) ?? -Infinity) > AVOID_VOTER_MS
    )
    if (voter !== undefined && voter !== id) {
      const request = { type: 'propose' as const, epoch: view.epoch, change }
      // The planner of a large mesh is often only busy, and a second proposer would make it busier.
      const mostMs = isSmall(view.layout) ? CALL_MS : DISK_CALL_MS
      const reply = await network.request(voter, request, CALL_MS, mostMs)
      if (reply.type === 'news') {
        view.apply(reply.diff)
        this.#answeredAt = clock.now()
        return true
      }
      this.#unansweredAt.set(voter, clock.now())
    }
    return this.#proposer.propose(change)
  }

  /**
   * Whether a majority of the voters can be reached. Without one, a sealed span would stay sealed.
   */
  async votersAnswer(): Promise<boolean> {
    const { view, network, clock } = this.#context
    // A sign of life is trusted for a moment.
    if (clock.now() - this.#answeredAt < RETRY_MS) return true
    const answers = await majorityOf(view.layout.voters, async voter => {
      const reply = await network.request(voter, { type: 'ping' }, CALL_MS)
      if (reply.type === 'pong') return { voter, epoch: reply.epoch }
      this.#unansweredAt.set(voter, clock.now())
      return undefined
    })
    if (answers === undefined) return false
    this.#answeredAt = clock.now()
    const newest = answers.reduce((a, b) => (a.epoch >= b.epoch ? a : b))
    await view.catchUp(newest.voter, newest.epoch)
    return true
  }

  /** What this voter has accepted as the next layout. For all it knows, that has been decided. */
  get openVote(): Diff | undefined {
    const diff = this.#voter.vote?.diff
    return diff !== undefined && diff.epoch > this.#context.view.epoch ? diff : undefined
  }

  async onPropose({ epoch, change }: RequestOf<'propose'>): Promise<ReplyOf<'propose'>> {
    return (await this.#proposer.propose(change))
      ? { type: 'news', diff: diffSince(this.#context.view.layout, epoch) }
      : BUSY
  }

  onPromise({ epoch, ballot }: RequestOf<'promise'>): Promise<ReplyOf<'promise'>> {
    return this.#take(promise(this.#voter, this.#context.view.layout, epoch + 1, ballot))
  }

  onAccept({ vote }: RequestOf<'accept'>): Promise<ReplyOf<'accept'>> {
    return this.#take(accept(this.#voter, this.#context.view.layout, vote))
  }

  async #take<R>({ state, reply }: Step<R>): Promise<R> {
    if (state === this.#voter) return reply
    // Memory first, so that a request that comes during the write meets this promise. Disk before
    // the reply, or a restart could make this voter go back on its word.
    this.#voter = state
    await this.#persist(state)
    return reply
  }
}
