// What a user asks to have done with the rows of a select or a join, checked but still by name.
import { invalid } from '../../../errors.js'
import type { Shaping } from '../api.js'
import { type Condition, parseWhere, testsIn } from '../condition.js'
import { MAX_QUERY_COLUMNS } from '../limits.js'
import { isPlainObject, nameOf } from '../values.js'
import { type MeasureKind, MEASURES, type Period, PERIODS } from '../wire/shape.js'

export const SHAPING_OPTIONS = ['columns', 'orderBy', 'limit']

export interface Asked {
  columns?: string[]
  /** With `group`, these name the columns of its results. */
  order: Array<{ name: string; descending: boolean }>
  limit?: number
  group?: Group
}

interface Group {
  by: Array<{ name: string; of: string; period?: Period }>
  measures: Array<{ name: string; is: MeasureKind; of?: string }>
  having: Condition
}

/** All of every row, in no order. */
export const AS_FOUND: Asked = { order: [] }

export function parseShaping({ columns, orderBy = [], limit }: Shaping = {}): Asked {
  if (limit !== undefined && limit !== Infinity && !(Number.isSafeInteger(limit) && limit >= 0)) {
    throw invalid(`limit must be a whole number from 0 up, not ${nameOf(limit)}.`)
  }
  return {
    columns: columns === undefined ? undefined : parseNames('columns', columns),
    order: listOf('orderBy', orderBy, "[['delay', 'desc'], 'origin']").map(parseOrder),
    limit: limit === Infinity ? undefined : limit
  }
}

/** Groups come in the order of their columns, unless `options` gives another. */
export function parseGroup(
  rows: Asked,
  by: unknown,
  measures: unknown = {},
  options: Shaping & { having?: unknown } = {}
): Asked {
  if (rows.limit !== undefined || rows.order.length > 0) {
    throw invalid(
      'Groups are made of all the rows that match. Give orderBy and limit to group(), as its third argument.'
    )
  }
  if (!isPlainObject(measures)) {
    throw invalid(
      `The measures are an object such as { rows: 'count', late: { avg: 'delay' } }, not ${nameOf(measures)}.`
    )
  }
  const group = {
    by: listOf('The columns to group by', by, "['origin', { month: 'date' }]").map(parseBy),
    measures: listOf('The measures', Object.keys(measures), '').map(name =>
      parseMeasure(name as string, measures[name as string])
    ),
    having: parseWhere(options.having === undefined ? {} : options.having)
  }
  const names = [...group.by, ...group.measures].map(({ name }) => name)
  if (names.length === 0) throw invalid('group needs a column to group by, or a measure.')
  const twice = names.find((name, at) => names.indexOf(name) < at)
  if (twice !== undefined) {
    throw invalid(`A group would have ${JSON.stringify(twice)} twice. Give each name once.`)
  }
  const { order, limit } = parseShaping(options)
  const need = (name: string, purpose: string): void => {
    if (names.includes(name)) return
    throw invalid(
      `The groups have no ${JSON.stringify(name)} to ${purpose}. Use one of ${names.map(name => JSON.stringify(name)).join(', ')}.`
    )
  }
  for (const { name } of order) need(name, 'order by')
  for (const { column } of testsIn(group.having)) need(column, 'test')
  const ties = group.by.map(({ name }) => ({ name, descending: false }))
  return { group, order: [...order, ...ties], limit }
}

function listOf(subject: string, list: unknown, example: string): unknown[] {
  if (!Array.isArray(list)) {
    throw invalid(`${subject} must be an array such as ${example}, not ${nameOf(list)}.`)
  }
  if (list.length > MAX_QUERY_COLUMNS) {
    throw invalid(`${subject} may have up to ${MAX_QUERY_COLUMNS} entries, not ${list.length}.`)
  }
  return Array.from(list)
}

function parseNames(subject: string, names: unknown): string[] {
  return listOf(subject, names, "['origin', 'delay']").map(name => {
    if (typeof name === 'string') return name
    throw invalid(`${subject} must hold names of columns, not ${nameOf(name)}.`)
  })
}

function parseOrder(entry: unknown): Asked['order'][number] {
  const parts: unknown[] = Array.isArray(entry) ? entry : [entry]
  const [name, direction = 'asc'] = parts
  const isDirection = direction === 'asc' || direction === 'desc'
  if (typeof name === 'string' && isDirection && parts.length <= 2) {
    return { name, descending: direction === 'desc' }
  }
  throw invalid(
    "Each entry of orderBy is a column, or a column with 'asc' or 'desc', as in [['delay', 'desc'], 'origin']."
  )
}

function parseBy(entry: unknown): Group['by'][number] {
  if (typeof entry === 'string') return { name: entry, of: entry }
  const { as, ...rest } = isPlainObject(entry) ? entry : {}
  const period = PERIODS.find(kind => String(Object.keys(rest)) === kind)
  const [name, of] = [as ?? period, period && rest[period]]
  if (typeof name === 'string' && typeof of === 'string') return { name, of, period }
  throw invalid(
    `The columns to group by must hold names of columns, or the year, month or day of one, as in { month: 'date' }, not ${nameOf(entry)}.`
  )
}

function parseMeasure(name: string, measure: unknown): Group['measures'][number] {
  if (measure === 'count') return { name, is: 'count' }
  const entries = isPlainObject(measure) ? Object.entries(measure) : []
  const is = MEASURES.find(kind => entries.length === 1 && entries[0][0] === kind)
  const of = entries.at(0)?.[1]
  if (is !== undefined && typeof of === 'string') return { name, is, of }
  throw invalid(
    `The measure ${JSON.stringify(name)} must be 'count', or one of ${MEASURES.join(', ')} with a column, as in { avg: 'delay' }.`
  )
}
