import { assert } from '../../../errors.js'
import { sum } from '../../../model/balance/loads.js'
import { inSlices, ITEM_WORK } from '../../pace.js'
import { QUERY_BYTES } from '../limits.js'
import type { Scope } from '../scope.js'
import type { Member } from '../storage/owners.js'
import type { FoundRow } from '../storage/read-step.js'
import { Link } from '../wire/link.js'
import { type Share, unexpected } from '../wire/messages.js'
import type { WorkerInit } from './init.js'
import type { Scratch } from './scratch.js'
import { ShareReader } from './share-reader.js'
import type { Spool } from './spool.js'

/**
 * One worker's part in a query that holds rows: its memory, its reading, and the lines that it
 * trades with the other workers.
 */
export class QueryPart {
  readonly id: string
  readonly scratch: Scratch
  readonly #init: WorkerInit
  readonly #call: Scope['call']
  /** By round, then by the worker that the lines are for. */
  readonly #outboxes: Spool[][] = []
  readonly #links = new Map<string, Link>()

  constructor(init: WorkerInit, id: string, scratch: Scratch, call: Scope['call']) {
    scratch.keep(QUERY_BYTES)
    this.id = id
    this.scratch = scratch
    this.#init = init
    this.#call = call
  }

  /** Each row comes with its values in `columns`. */
  async *read(share: Share, columns: readonly string[] = []): AsyncGenerator<FoundRow[]> {
    const { scratch } = this
    const reader = new ShareReader(this.#init.handle, share, scratch)
    for (let { pieces } = share; pieces.length > 0;) {
      const { found, rest } = await reader.step({ ...share, pieces }, this.#call, columns)
      const bytes = 2 * sum(found.map(row => ITEM_WORK + charsOf(row)))
      scratch.keep(bytes)
      yield* inSlices(found, charsOf, scratch.pace)
      scratch.free(bytes)
      pieces = rest
    }
  }

  /**
   * Offers a spool to each worker, and returns the number of this round. A join has a round for
   * each table, and groups take one more.
   */
  offer(spools: Spool[]): number {
    return this.#outboxes.push(spools) - 1
  }

  outbox(round: number, worker: number): AsyncGenerator<string[], number> {
    const spool = this.#outboxes.at(round)?.at(worker)
    if (spool === undefined) throw unexpected('a request for rows that have no route')
    return spool.drain()
  }

  positionAmong(workers: readonly Member[]): number {
    const self = workers.findIndex(({ id }) => id === this.#init.id)
    if (self < 0) throw unexpected('a plan that leaves out one of its workers')
    return self
  }

  /**
   * What all the workers have for this one. Each starts with itself and goes round, so that they do
   * not all queue at the first.
   */
  async *inbox(round: number, workers: readonly Member[]): AsyncGenerator<string[]> {
    const self = this.positionAmong(workers)
    yield* counted(this.outbox(round, self))
    for (let step = 1; step < workers.length; step++) {
      const link = this.#linkTo(workers[(self + step) % workers.length])
      await link.ask({ type: 'pull', query: this.id, round, worker: self }, 'ready')
      for await (const lines of counted(link.batches())) {
        yield* inSlices(lines, line => line.length, this.scratch.pace)
      }
    }
  }

  #linkTo(member: Member): Link {
    const link = this.#links.get(member.id) ?? new Link(this.#init.channels, member, this.#call)
    this.#links.set(member.id, link)
    return link
  }
}

function charsOf({ text, values }: FoundRow): number {
  return text.length + sum(values.map(value => (typeof value === 'string' ? value.length : 1)))
}

async function* counted(batches: AsyncIterator<string[], number>): AsyncGenerator<string[]> {
  for (let rows = 0; ;) {
    const next = await batches.next()
    if (next.done === true) {
      assert(next.value === rows, 'a worker gets every row that was routed to it')
      return
    }
    rows += next.value.length
    yield next.value
  }
}
