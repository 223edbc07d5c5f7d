import { invalid } from '../../../errors.js'
import type { Strategy } from '../api.js'
import { checkKeys, checkName } from '../arguments.js'
import { type Condition, parseWhere } from '../condition.js'
import { MAX_JOIN_ENTRIES } from '../limits.js'
import type { Axis } from '../plan/pairs.js'
import { isPlainObject, nameOf } from '../values.js'

const STRATEGIES: readonly Strategy[] = ['balanced', 'greedy', 'hash']

export interface Side {
  alias: string
  table: string
  condition: Condition
  keys: Array<{ column: string; axis: Axis }>
}

/** `sides[0]` is the first table, with a key for each axis. Every other side has one key. */
export interface JoinQuery {
  strategy: Strategy
  sides: Side[]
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
    keys: []
  }
  const sides = entries.map(([alias, entry]) => parseSide(main, alias, entry))
  return { strategy: strategy as Strategy, sides: [main, ...sides] }
}

/** Also gives `main` a key for the column that this side joins on, unless it has one. */
function parseSide(main: Side, alias: string, entry: unknown): Side {
  if (alias === main.alias) {
    throw invalid(
      `Both sides of the join are called ${JSON.stringify(alias)}. Give one an alias: { other: { table, on } }.`
    )
  }
  const subject = `The entry ${JSON.stringify(alias)}`
  const { table = alias, on, where = {} } = checkKeys(subject, entry, ['table', 'on', 'where'])
  const [own, other] = parseOn(alias, on)
  return {
    alias,
    table: checkName(table),
    condition: parseWhere(where),
    keys: [{ column: other, axis: axisFor(main, own) }]
  }
}

function parseOn(alias: string, on: unknown): [string, string] {
  if (typeof on === 'string') return [on, on]
  const isPair = Array.isArray(on) && on.length === 2
  if (isPair && typeof on[0] === 'string' && typeof on[1] === 'string') return [on[0], on[1]]
  throw invalid(
    `The entry ${JSON.stringify(alias)} needs "on": a column of the first table and one of its own, such as ['origin', 'iata'].`
  )
}

function axisFor(main: Side, column: string): Axis {
  const known = main.keys.find(key => key.column === column)
  if (known !== undefined) return known.axis
  if (main.keys.length === 2) {
    throw invalid(
      `A join can use two columns of ${JSON.stringify(main.table)}, and ${JSON.stringify(column)} is a third. Insert the result on two into a table, and join that.`
    )
  }
  const axis = main.keys.length === 0 ? 0 : 1
  main.keys.push({ column, axis })
  return axis
}
