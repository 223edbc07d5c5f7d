// Grouping in two steps. A partial group is a line: the JSON of its values, a tab, and the JSON of
// its subtotals.
import { inSlices } from '../../pace.js'
import type { Value } from '../api.js'
import { type Condition, matcher, workOfTesting } from '../condition.js'
import { hashOf } from '../hash.js'
import { SPILL_PARTITIONS } from '../limits.js'
import { decodeRow } from '../rows.js'
import type { Grouping } from '../wire/shape.js'
import { measureSightedIn, sightingOf, withoutRepeats } from './distinct.js'
import { GroupTable } from './group-table.js'
import { type Batches, copiesIn, fieldsReader } from './lines.js'
import { addSubtotal, addValue, resultOf, type Subtotal } from './measures.js'
import { periodOf } from './periods.js'
import type { Scratch } from './scratch.js'
import { partition } from './spool.js'

/** What it takes to add to a subtotal, in the units of `pace`. */
const MEASURE_WORK = 16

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
  const sightings = new GroupTable(0, scratch)
  const distinct = measures.flatMap(({ is }, i) => (is === 'countDistinct' ? i : []))
  const fields = [...by, ...measures].map(({ of }) => of)
  const valuesIn = fieldsReader(fields)
  const copies = copiesIn(fields) * (1 + distinct.length)
  const workOf = (line: string): number => copies * line.length + MEASURE_WORK * fields.length
  const lineOf = (key: string, subtotals: Subtotal[]): string =>
    `${key}\t${JSON.stringify(subtotals)}`
  // A total of no rows is still a result.
  if (by.length === 0) table.change('[]', () => {})
  for await (const lines of paced(rows, workOf, scratch)) {
    for (const line of lines) {
      const values = valuesIn(line)
      const key = JSON.stringify(
        by.map(({ of, period }, i) => (period ? periodOf(values[i], period, of.column) : values[i]))
      )
      table.change(key, (subtotal, i) => {
        addValue(subtotal, measures[i], values[by.length + i])
      })
      if (table.isFull) yield* table.drain(lineOf)
      for (const i of distinct) {
        const value = values[by.length + i]
        if (value !== null) sightings.change(sightingOf(key, i, value), () => {})
        if (sightings.isFull) yield* sightings.drain(line => line)
      }
    }
  }
  yield* table.drain(lineOf)
  yield* sightings.drain(line => line)
}

/** A row for each group that meets the condition on groups. */
export async function* finalGroups(
  partials: Batches,
  grouping: Grouping,
  scratch: Scratch
): AsyncGenerator<string[]> {
  const { measures, having } = grouping
  const hasSightings = measures.some(({ is }) => is === 'countDistinct')
  const lines = hasSightings ? withoutRepeats(partials, scratch) : partials
  const groups = finished(lines, grouping, scratch)
  yield* having.length === 0 ? groups : matching(groups, having, scratch)
}

async function* matching(
  groups: Batches,
  having: Condition,
  scratch: Scratch
): AsyncGenerator<string[]> {
  const matches = matcher(having)
  const workOf = workOfTesting(having)
  for await (const slice of paced(groups, line => workOf(line.length), scratch)) {
    const kept = slice.filter(line => matches(decodeRow(line)))
    if (kept.length > 0) yield kept
  }
}

/**
 * Groups that come after memory is full are partitioned, and each partition is then taken in the
 * same way.
 */
async function* finished(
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
    const sighted = measureSightedIn(line)
    if (sighted !== undefined) {
      table.change(key, (subtotal, i) => (subtotal[0] += Number(i === sighted)))
      return true
    }
    const others = JSON.parse(line.slice(key.length + 1)) as Subtotal[]
    table.change(key, (subtotal, i) => {
      addSubtotal(subtotal, measures[i], others[i])
    })
    return true
  }
  const targetsOf = (line: string): number[] =>
    takesIn(line) ? [] : [hashOf(groupKeyIn(line), depth) % SPILL_PARTITIONS]
  const lines = paced(partials, line => line.length + measures.length, scratch)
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
    if (spool.lines > 0) yield* finished(spool.drain(), grouping, scratch, depth + 1)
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
