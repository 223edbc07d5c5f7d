import { assert } from '../../../errors.js'
import { inSlices, ownTurn } from '../../pace.js'
import type { ValueType } from '../api.js'
import { Degrees, groupOf, hashOf } from '../plan/degrees.js'
import type { Routes } from '../plan/join-plan.js'
import { across, type Axis, both, type Both, workerAt } from '../plan/pairs.js'
import type { Member } from '../storage/owners.js'
import { type FoundRow, readStep } from '../storage/pieces.js'
import { StoredTable } from '../storage/stored-table.js'
import { isScalar, typeOf } from '../values.js'
import { Link } from '../wire/link.js'
import { type Input, type ReplyOf, type RequestOf, unexpected } from '../wire/messages.js'
import type { Scope } from '../wire/scope.js'
import { hashJoin } from './hash-join.js'
import type { WorkerInit } from './init.js'
import { joinKey, keyIn, lineOf, rowsIn } from './lines.js'
import type { Scratch } from './scratch.js'
import { partition, Spool } from './spool.js'

/**
 * One worker's part in a join. It reads its share of the tables once and keeps it, so the rows that
 * were counted are the rows that are joined, whatever is written meanwhile. Input 0 is the first
 * table.
 */
export class JoinPart {
  readonly id: string
  readonly #init: WorkerInit
  readonly #request: RequestOf<'stage'>
  readonly #scratch: Scratch
  readonly #call: Scope['call']
  readonly #staged: Spool[]
  /** By input, then by the worker that the rows are for. */
  readonly #outboxes: Spool[][] = []

  constructor(
    init: WorkerInit,
    request: RequestOf<'stage'>,
    scratch: Scratch,
    call: Scope['call']
  ) {
    this.id = request.join
    this.#init = init
    this.#request = request
    this.#scratch = scratch
    this.#call = call
    this.#staged = request.inputs.map(() => new Spool(scratch))
  }

  async stage(): Promise<ReplyOf<'staged'>> {
    const degrees = new Degrees()
    const inputs = []
    for (const [index, input] of this.#request.inputs.entries()) {
      const types = input.keys.map(() => new Set<ValueType>())
      let rows = 0
      for await (const found of this.#read(input)) {
        const keyed = found.flatMap(row => withKeys(row, input, types) ?? [])
        rows += keyed.length
        if (index === 0) {
          for (const { keys } of keyed) degrees.add(hashOf(keys[0]), hashOf(keys[1]), 1)
        }
        if (!this.#request.countOnly) {
          await this.#staged[index].add(keyed.map(({ keys, text }) => lineOf(keys, text)))
        }
      }
      inputs.push({ rows, types: types.map(seen => [...seen]) })
    }
    await ownTurn()
    return { type: 'staged', degrees: degrees.report(), inputs }
  }

  /**
   * A row of the first table goes to one worker. A row of another goes to a whole line of the
   * rectangle.
   */
  async route({ shape, bits, groups, places }: Routes): Promise<void> {
    await ownTurn()
    const placeByGroup = both(
      axis => new Map(groups[axis].map((group, i) => [group, places[axis][i]]))
    )
    const placeOf = (line: string, axis: Axis): number | undefined =>
      placeByGroup[axis].get(groupOf(hashOf(keyIn(line, axis)), bits))
    const pointOf = (line: string): number[] => {
      const [x, y] = both(axis => placeOf(line, axis))
      assert(
        x !== undefined && y !== undefined,
        'the plan has a place for every value that was counted'
      )
      return [workerAt(shape, x, y)]
    }
    const lineAlong =
      (axis: Axis) =>
      (line: string): number[] => {
        const place = placeOf(line, axis)
        // Without a place, no row of the first table has this value.
        if (place === undefined) return []
        return Array.from({ length: shape[across(axis)] }, (_, other) =>
          axis === 0 ? workerAt(shape, place, other) : workerAt(shape, other, place)
        )
      }
    for (const [index, spool] of this.#staged.entries()) {
      const targetsOf = index === 0 ? pointOf : lineAlong(this.#axisOf(index))
      this.#outboxes.push(
        await partition(spool.drain(), shape[0] * shape[1], targetsOf, this.#scratch)
      )
    }
  }

  outbox(input: number, worker: number): AsyncGenerator<string[], number> {
    const spool = this.#outboxes.at(input)?.at(worker)
    if (spool === undefined) throw unexpected('a request for rows that have no route')
    return spool.drain()
  }

  /** Pulls this worker's rows from all the others, and joins them. Returns its load. */
  async *results(workers: readonly Member[]): AsyncGenerator<string[], number> {
    const self = workers.findIndex(({ id }) => id === this.#init.id)
    if (self < 0) throw unexpected('a plan that leaves out one of its workers')
    const links = workers.map((member, worker) =>
      worker === self ? undefined : new Link(this.#init.channels, member, this.#call)
    )
    const received = this.#staged.map(() => 0)
    const inbox = (input: number): AsyncGenerator<string[]> =>
      this.#pull(links, self, input, rows => {
        received[input] += rows
      })

    let joined = inbox(0)
    for (let input = 1; input < this.#staged.length; input++) {
      joined = hashJoin(joined, inbox(input), this.#axisOf(input), this.#scratch)
    }
    for await (const lines of joined) yield lines.map(rowsIn)
    return received[0]
  }

  async dispose(): Promise<void> {
    await this.#scratch.dispose()
  }

  #axisOf(input: number): Axis {
    return this.#request.inputs[input].keys[0].axis
  }

  async *#read({ table: definition, pieces, condition, keys }: Input): AsyncGenerator<FoundRow[]> {
    const table = new StoredTable(this.#init.handle, definition)
    const columns = keys.map(({ column }) => column)
    while (pieces.length > 0) {
      const { found, rest } = await readStep(table, pieces, condition, this.#call, columns)
      yield* inSlices(found, ({ text }) => text.length)
      pieces = rest
    }
  }

  /** Each worker starts with itself and goes round, so that they do not all queue at the first. */
  async *#pull(
    links: ReadonlyArray<Link | undefined>,
    self: number,
    input: number,
    onRows: (rows: number) => void
  ): AsyncGenerator<string[]> {
    for (let step = 0; step < links.length; step++) {
      const link = links[(self + step) % links.length]
      await link?.ask({ type: 'pull', join: this.id, input, worker: self }, 'ready')
      yield* counted(link?.batches() ?? this.outbox(input, self), onRows)
    }
  }
}

/** Nothing for a row that can match nothing. Notes the types of its values either way. */
function withKeys(
  { values, text }: FoundRow,
  input: Input,
  types: ReadonlyArray<Set<ValueType>>
): { keys: Both<string>; text: string } | undefined {
  const keys: Both<string> = ['', '']
  let canMatch = true
  for (const [i, { axis }] of input.keys.entries()) {
    const value = values[i]
    if (value !== null) types[i].add(typeOf(value))
    if (isScalar(value)) keys[axis] = joinKey(value)
    else canMatch = false
  }
  return canMatch ? { keys, text } : undefined
}

async function* counted(
  batches: AsyncIterator<string[], number>,
  onRows: (rows: number) => void
): AsyncGenerator<string[]> {
  for (let rows = 0; ;) {
    const next = await batches.next()
    if (next.done === true) {
      assert(next.value === rows, 'a worker gets every row that was routed to it')
      onRows(rows)
      return
    }
    rows += next.value.length
    yield next.value
  }
}
