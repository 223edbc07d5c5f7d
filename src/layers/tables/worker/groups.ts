// Grouping in two steps. A partial group is a line: the JSON of its values, a tab, and the JSON of
// its subtotals.
import { inSlices } from '../../pace.js'
import type { Value } from '../api.js'
import { SPILL_PARTITIONS } from '../limits.js'
import { hashOf } from '../plan/degrees.js'
import type { Grouping } from '../wire/shape.js'
import { copiesIn, fieldsReader, inBatches } from './lines.js'
import { addSubtotal, addValue, emptySubtotal, resultOf, type Subtotal } from './measures.js'
import type { Scratch } from './scratch.js'
import { partition } from './spool.js'

/** What a group, and each of its subtotals, costs in memory beside its text. */
const ENTRY_BYTES = 128
/** What it takes to add to a subtotal, in the units of `pace`. */
const MEASURE_WORK = 16

type Batches = AsyncIterable<string[]>

export function groupKeyIn(line: string): string {
  return line.slice(0, line.indexOf('\t'))
}

/** Whenever memory is full it hands on what it has, so a group may come more than once. */
export async function* partialGroups(
  rows: Batches,
  { by, measures }: Grouping,
  scratch: Scratch
): AsyncGenerator<string[]> {
  const table = new GroupTable(measures.length, scratch)
  const fields = [...by, ...measures].map(({ of }) => of)
  const valuesIn = fieldsReader(fields)
  const copies = copiesIn(fields)
  const workOf = (line: string): number => copies * line.length + MEASURE_WORK * fields.length
  const lineOf = (key: string, subtotals: Subtotal[]): string =>
    `${key}\t${JSON.stringify(subtotals)}`
  // A total of no rows is still a result.
  if (by.length === 0) table.change('[]', () => {})
  for await (const lines of paced(rows, workOf, scratch)) {
    for (const line of lines) {
      const values = valuesIn(line)
      table.change(JSON.stringify(values.slice(0, by.length)), (subtotal, i) => {
        addValue(subtotal, measures[i], values[by.length + i])
      })
      if (table.isFull) yield* table.drain(lineOf)
    }
  }
  yield* table.drain(lineOf)
}

/**
 * A row for each group. Groups that come after memory is full are partitioned, and each partition
 * is then taken in the same way.
 */
export async function* finalGroups(
  partials: Batches,
  grouping: Grouping,
  scratch: Scratch,
  depth = 1
): AsyncGenerator<string[]> {
  const { by, measures } = grouping
  const table = new GroupTable(measures.length, scratch)
  // Once one group is turned away, all new ones are: it must not be taken in when it comes again.
  let isClosed = false
  function takesIn(line: string): boolean {
    const key = groupKeyIn(line)
    isClosed ||= table.isFull
    if (isClosed && !table.has(key)) return false
    const others = JSON.parse(line.slice(key.length + 1)) as Subtotal[]
    table.change(key, (subtotal, i) => {
      addSubtotal(subtotal, measures[i], others[i])
    })
    return true
  }
  const targetsOf = (line: string): number[] =>
    takesIn(line) ? [] : [hashOf(groupKeyIn(line), depth) % SPILL_PARTITIONS]
  const lines = paced(partials, line => line.length, scratch)
  const later = await partition(lines, SPILL_PARTITIONS, targetsOf, scratch)

  yield* table.drain((key, subtotals) => {
    const values = JSON.parse(key) as Value[]
    return JSON.stringify(
      Object.fromEntries([
        ...by.map(({ name }, i) => [name, values[i]]),
        ...measures.map((measure, i) => [measure.name, resultOf(subtotals[i], measure)])
      ])
    )
  })
  for (const spool of later) {
    if (spool.lines > 0) yield* finalGroups(spool.drain(), grouping, scratch, depth + 1)
  }
}

async function* paced(
  batches: Batches,
  workOf: (line: string) => number,
  { pace }: Scratch
): AsyncGenerator<string[]> {
  for await (const lines of batches) {
    yield* inSlices(lines, workOf, pace)
  }
}

/** Groups in memory, which it counts against its caller's. */
class GroupTable {
  readonly #groups = new Map<string, Subtotal[]>()
  readonly #measures: number
  readonly #scratch: Scratch
  #heldBytes = 0

  constructor(measures: number, scratch: Scratch) {
    this.#measures = measures
    this.#scratch = scratch
  }

  get isFull(): boolean {
    return !this.#scratch.mayHold(this.#heldBytes, 0)
  }

  has(key: string): boolean {
    return this.#groups.has(key)
  }

  change(key: string, add: (subtotal: Subtotal, measure: number) => void): void {
    let bytes = 0
    let subtotals = this.#groups.get(key)
    if (subtotals === undefined) {
      subtotals = Array.from({ length: this.#measures }, emptySubtotal)
      this.#groups.set(key, subtotals)
      bytes += 2 * key.length + ENTRY_BYTES * (1 + this.#measures)
    }
    for (let i = 0; i < subtotals.length; i++) {
      bytes -= textBytesOf(subtotals[i])
      add(subtotals[i], i)
      bytes += textBytesOf(subtotals[i])
    }
    if (bytes === 0) return
    this.#heldBytes += bytes
    this.#scratch.hold(bytes)
  }

  async *drain(lineOf: (key: string, subtotals: Subtotal[]) => string): AsyncGenerator<string[]> {
    const groups = this.#groups
    function* lines(): Generator<string> {
      for (const [key, subtotals] of groups) yield lineOf(key, subtotals)
    }
    for await (const slice of inSlices(lines(), line => line.length, this.#scratch.pace))
      yield* inBatches(slice)
    groups.clear()
    this.#scratch.release(this.#heldBytes)
    this.#heldBytes = 0
  }
}

function textBytesOf([, , , extreme]: Subtotal): number {
  return typeof extreme === 'string' ? 2 * extreme.length : 0
}
