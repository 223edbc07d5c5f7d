import { CALL_MS } from '../../limits.js'
import { type LayoutChange, nextLayout } from '../../model/layout/changes.js'
import { concerned } from '../../model/layout/concerned.js'
import { applyDiff, type Diff, diffSince } from '../../model/layout/diff.js'
import { type Layout, memberOf } from '../../model/layout/layout.js'
import type { ReplyOf } from '../../model/protocol/messages.js'
import type { Vote } from '../../model/protocol/peer-messages.js'
import type { Environment } from '../runtime/environment.js'
import type { Lifetime } from '../runtime/lifetime.js'
import type { Silence } from '../runtime/network.js'
import { majorityOf } from './quorum.js'
import { isAbove } from './voter.js'

export interface ProposerContext extends Environment {
  id: string
  run: string
  life: Lifetime
  view: {
    readonly layout: Layout
    readonly epoch: number
    apply: (diff: Diff) => void
    catchUp: (from: string, epoch: number) => Promise<void>
  }
}

const MAX_ROUNDS = 6

/** Single-decree Paxos on the next layout. Changes that wait together are decided together. */
export class Proposer {
  readonly #context: ProposerContext
  #waiting: Array<{ change: LayoutChange; resolve: (settled: boolean) => void }> = []
  #running = false
  /** The last round that it used, or one above the highest that has outvoted it. */
  #round = 0

  constructor(context: ProposerContext) {
    this.#context = context
  }

  /**
   * True once the change has been applied, or found not to apply. False leaves open whether it will
   * be.
   */
  propose(change: LayoutChange): Promise<boolean> {
    return new Promise(resolve => {
      this.#waiting.push({ change, resolve })
      if (!this.#running) this.#context.life.spawn(this.#drain())
    })
  }

  async #drain(): Promise<void> {
    this.#running = true
    while (this.#waiting.length > 0) {
      await new Promise<void>(resolve => this.#context.clock.soon(resolve))
      const taken = this.#waiting
      this.#waiting = []
      const settled = await this.#settle(taken.map(({ change }) => change))
      for (const { resolve } of taken) resolve(settled)
    }
    this.#running = false
  }

  async #settle(changes: LayoutChange[]): Promise<boolean> {
    const { view, life, random } = this.#context
    for (let rounds = 0; rounds < MAX_ROUNDS && !life.stopped; rounds++) {
      const base = view.layout
      const wanted = nextLayout(base, changes)
      if (wanted === undefined) return true
      const round = ++this.#round
      const diff = diffSince(wanted, base.epoch)
      if ((await this.#vote(base, diff, round)) === diff) return true
      if (view.epoch > base.epoch) continue
      // Nobody outvoted it, so too few voters answered, and another round would fare no better.
      if (this.#round === round) return false
      await life.sleep(random() * 10 * 2 ** rounds)
    }
    return false
  }

  /** One round. Returns the change that it decided, which may be another proposer's. */
  async #vote(base: Layout, wanted: Diff, round: number): Promise<Diff | undefined> {
    const { network, view, run, reached } = this.#context
    const { epoch } = base
    const ballot = { round, run }
    const promises = await majorityOf(base.voters, async voter => {
      const reply = await network.request(voter, { type: 'promise', epoch, ballot }, 2 * CALL_MS)
      return reply.type === 'promised' ? reply : this.#hear(reply)
    })
    if (promises === undefined) return undefined
    let latest: Vote | undefined
    for (const { vote } of promises) {
      if (vote !== null && (latest === undefined || isAbove(vote.ballot, latest.ballot))) {
        latest = vote
      }
    }
    if (latest !== undefined) reached?.('adopted an earlier vote')
    // A layout that any of them voted for may have been decided already, so no other may be
    // proposed.
    const diff = latest?.diff ?? wanted
    const vote = { ballot, diff }
    const accepted = await majorityOf(base.voters, async voter => {
      const reply = await network.request(voter, { type: 'accept', epoch, vote }, 2 * CALL_MS)
      return reply.type === 'done' ? reply : this.#hear(reply)
    })
    if (accepted === undefined) return undefined
    this.#announce(base, diff)
    view.apply(diff)
    return diff
  }

  #announce(base: Layout, diff: Diff): void {
    const { network, id: self } = this.#context
    const layout = applyDiff(base, diff) ?? base
    for (const id of concerned(base, layout)) {
      // One that is long gone asks for news itself if it returns.
      const isGone = [base, layout].every(it => memberOf(it, id)?.health === 'lost')
      if (id !== self && !isGone) void network.request(id, { type: 'learn', diff }, CALL_MS)
    }
  }

  #hear(reply: ReplyOf<'promise' | 'accept'> | Silence): undefined {
    if (reply.type === 'news') this.#context.view.apply(reply.diff)
    if (reply.type === 'outvoted') {
      this.#context.reached?.('outvoted')
      this.#round = Math.max(this.#round, reply.ballot.round) + 1
    }
    return undefined
  }
}
