import type { Snapshot } from '../../../api.js'
import { invalid } from '../../../errors.js'
import type { Strategy } from '../api.js'
import { checkKeys, checkName } from '../arguments.js'
import { type Condition, parseWhere } from '../condition.js'
import { MAX_JOIN_ENTRIES, MAX_KEY_COLUMNS } from '../limits.js'
import type { Axis } from '../plan/pairs.js'
import { compareValues, isPlainObject, nameOf } from '../values.js'

const STRATEGIES: readonly Strategy[] = ['balanced', 'greedy', 'hash']

export interface Side {
  alias: string
  table: string
  condition: Condition
  keys: Array<{ columns: string[]; axis: Axis }>
  optional: boolean
}

/** `sides[0]` is the first table, with a key for each axis. Every other side has one key. */
export interface JoinQuery {
  snapshot?: Snapshot
  strategy: Strategy
  sides: Side[]
  /** False only to measure what that gains. */
  evensReading: boolean
}

export function parseJoin(
  first: unknown,
  others: unknown,
  where: unknown = {},
  strategy: unknown = 'balanced'
): JoinQuery {
  if (!STRATEGIES.includes(strategy as Strategy)) {
    throw invalid(`The strategy must be one of ${STRATEGIES.join(', ')}.`)
  }
  if (!isPlainObject(others)) {
    throw invalid(
      `The tables to join are an object such as { airports: { on: ['origin', 'iata'] } }, not ${nameOf(others)}.`
    )
  }
  const entries = Object.entries(others)
  if (entries.length === 0 || entries.length > MAX_JOIN_ENTRIES) {
    throw invalid(`A join takes from 1 to ${MAX_JOIN_ENTRIES} other tables, not ${entries.length}.`)
  }

  const main: Side = {
    alias: checkName(first),
    table: checkName(first),
    condition: parseWhere(where),
    keys: [],
    optional: false
  }
  const sides = entries.map(([alias, entry]) => parseSide(main, alias, entry))
  return { strategy: strategy as Strategy, sides: [main, ...sides], evensReading: true }
}

/** Also gives `main` a key for the columns that this side joins on, unless it has one. */
function parseSide(main: Side, alias: string, entry: unknown): Side {
  if (alias === main.alias) {
    throw invalid(
      `Both sides of the join are called ${JSON.stringify(alias)}. Give one an alias: { other: { table, on } }.`
    )
  }
  const subject = `The entry ${JSON.stringify(alias)}`
  const given = checkKeys(subject, entry, ['table', 'on', 'where', 'optional'])
  const { table = alias, on, where = {}, optional = false } = given
  if (typeof optional !== 'boolean') {
    throw invalid(`${subject} has ${nameOf(optional)} for "optional". Give true or false.`)
  }
  // Sorted, so that entries with the same columns in another order share an axis.
  const pairs = parseOn(alias, on).sort(([a], [b]) => compareValues(a, b))
  const axis = axisFor(
    main,
    pairs.map(([own]) => own)
  )
  return {
    alias,
    table: checkName(table),
    condition: parseWhere(where),
    keys: [{ columns: pairs.map(([, other]) => other), axis }],
    optional
  }
}

function isPair(on: unknown): on is [string, string] {
  return (
    Array.isArray(on) && on.length === 2 && typeof on[0] === 'string' && typeof on[1] === 'string'
  )
}

function parseOn(alias: string, on: unknown): Array<[string, string]> {
  if (typeof on === 'string') return [[on, on]]
  if (isPair(on)) return [on]
  const pairs: unknown[] = Array.isArray(on) ? Array.from(on) : []
  if (pairs.length > 0 && pairs.length <= MAX_KEY_COLUMNS && pairs.every(isPair)) return pairs
  throw invalid(
    `The entry ${JSON.stringify(alias)} needs "on": a column of the first table and one of its own, such as ['origin', 'iata'], or a list of up to ${MAX_KEY_COLUMNS} such pairs.`
  )
}

function axisFor(main: Side, columns: string[]): Axis {
  const known = main.keys.find(key => JSON.stringify(key.columns) === JSON.stringify(columns))
  if (known !== undefined) return known.axis
  if (main.keys.length === 2) {
    throw invalid(
      `A join can use two columns, or sets of columns, of ${JSON.stringify(main.table)}, and ${JSON.stringify(columns.join(','))} is a third. Insert the result on two into a table, and join that.`
    )
  }
  const axis = main.keys.length === 0 ? 0 : 1
  main.keys.push({ columns, axis })
  return axis
}
