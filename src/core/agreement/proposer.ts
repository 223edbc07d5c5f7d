import { CALL_MS } from '../../limits.js'
import { type LayoutChange, nextLayout } from '../../model/layout/changes.js'
import { holdersOf, type Layout } from '../../model/layout/layout.js'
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
  view: { readonly layout: Layout; readonly epoch: number; adopt: (layout: Layout) => void }
}

const MAX_ROUNDS = 6
const VOTE_MS = 2 * CALL_MS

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
      if ((await this.#vote(base, wanted, round)) === wanted) return true
      if (view.epoch > base.epoch) continue
      // Nobody outvoted it, so too few voters answered, and another round would fare no better.
      if (this.#round === round) return false
      await life.sleep(random() * 10 * 2 ** rounds)
    }
    return false
  }

  /** One round. Returns the layout that it decided, which may be another proposer's. */
  async #vote(base: Layout, wanted: Layout, round: number): Promise<Layout | undefined> {
    const { network, view, run, reached } = this.#context
    const ballot = { round, run }
    const promises = await majorityOf(base.voters, async voter => {
      const reply = await network.request(voter, { type: 'promise', base, ballot }, VOTE_MS)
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
    const layout = latest?.layout ?? wanted
    const vote = { ballot, layout }
    const accepted = await majorityOf(base.voters, async voter => {
      const reply = await network.request(voter, { type: 'accept', vote }, VOTE_MS)
      return reply.type === 'done' ? reply : this.#hear(reply)
    })
    if (accepted === undefined) return undefined
    for (const id of concerned(base, layout)) {
      if (id !== this.#context.id) void network.request(id, { type: 'learn', layout }, CALL_MS)
    }
    view.adopt(layout)
    return layout
  }

  #hear(reply: ReplyOf<'promise' | 'accept'> | Silence): undefined {
    if (reply.type === 'layout') this.#context.view.adopt(reply.layout)
    if (reply.type === 'outvoted') {
      this.#context.reached?.('outvoted')
      this.#round = Math.max(this.#round, reply.ballot.round) + 1
    }
    return undefined
  }
}

/**
 * Who has to hear of a layout at once. The others fetch it when they next meet someone who has it.
 */
function concerned(before: Layout, after: Layout): Set<string> {
  const gist = (layout: Layout): string => JSON.stringify([layout.members, layout.settings])
  if (gist(before) !== gist(after)) {
    return new Set([...before.members, ...after.members].map(member => member.id))
  }
  const changed = (a: Layout, b: Layout): string[] => {
    const same = new Set(b.spans.map(span => `${span.version} ${span.home} ${span.low}`))
    return a.spans
      .filter(span => !same.has(`${span.version} ${span.home} ${span.low}`))
      .flatMap(span => [...holdersOf(span), ...span.away])
  }
  return new Set([
    ...before.voters,
    ...after.voters,
    ...changed(before, after),
    ...changed(after, before)
  ])
}
