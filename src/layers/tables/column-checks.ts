// Refuses names of columns that are most likely mistakes.
import { invalid, type RangemeshError } from '../../errors.js'
import { type Condition, predicate, testsIn } from './condition.js'
import type { Definition } from './storage/format.js'
import type { Tally } from './storage/tally.js'

const COLUMNS_IN_AN_ERROR = 30
/** Shorter names are often one letter apart on purpose. */
const SHORTEST_MISSPELT = 4

/** What the names in a query are checked against. */
export interface Known {
  definition: Definition
  tally: Tally
}

export function hasColumn({ definition, tally }: Known, name: string): boolean {
  const isDeclared = definition.dimensions.some(({ column }) => column === name)
  return isDeclared || tally.columns.has(name)
}

/** A table that never had a row, or has more columns than it lists, cannot tell. */
function lacks(known: Known, name: string): boolean {
  const { columns, moreColumns } = known.tally
  return columns.size > 0 && !moreColumns && !hasColumn(known, name)
}

export function needColumn(known: Known, name: string, verb = 'Use'): void {
  if (lacks(known, name)) throw noSuchColumn(known, name, verb)
}

/**
 * There is no schema, so a program may well test a column that no row has yet. That is refused if
 * the name looks like a slip, or if the test would let a write reach every row.
 */
export function checkCondition(known: Known, condition: Condition, isForWrite = false): void {
  for (const test of testsIn(condition)) {
    if (!lacks(known, test.column)) continue
    const passesAll = isForWrite && predicate(test)(null)
    if (passesAll || meantBy(test.column, known.tally.columns.keys()) !== undefined) {
      throw noSuchColumn(known, test.column, 'Use')
    }
  }
}

function noSuchColumn({ definition, tally }: Known, name: string, verb: string): RangemeshError {
  const names = [...tally.columns.keys()]
  const meant = meantBy(name, names)
  const listed = [...new Set([meant ?? names[0], ...names])].slice(0, COLUMNS_IN_AN_ERROR)
  return invalid(
    `No row of ${JSON.stringify(definition.name)} has the column ${JSON.stringify(name)}. ${verb} one of ${listed.map(column => JSON.stringify(column)).join(', ')}.`
  )
}

/** The name that differs only in case and separators, or by one slip of the fingers. */
export function meantBy(asked: string, names: Iterable<string>): string | undefined {
  const plain = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '')
  const wanted = plain(asked)
  for (const name of names) if (isSlip(wanted, plain(name))) return name
}

/** One letter more, fewer or other, or two swapped. `line1` and `line2` are two columns. */
function isSlip(a: string, b: string): boolean {
  if (a === b) return true
  if (Math.max(a.length, b.length) < SHORTEST_MISSPELT) return false
  if (Math.abs(a.length - b.length) > 1) return false
  const shorter = Math.min(a.length, b.length)
  let start = 0
  while (start < shorter && a[start] === b[start]) start++
  let end = 0
  while (start + end < shorter && a.at(-1 - end) === b.at(-1 - end)) end++
  const [x, y] = [a, b].map(name => name.slice(start, name.length - end))
  if (/\d/.test(x + y)) return false
  const isSwap = y.length === 2 && x === y[1] + y[0]
  return isSwap || Math.max(x.length, y.length) <= 1
}
