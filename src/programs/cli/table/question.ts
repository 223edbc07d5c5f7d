// What the flags of `table select` and `table join` ask of the rows.
import { invalid } from '../../../errors.js'
import type {
  Description,
  Measure,
  OrderBy,
  Row,
  Shaping,
  Value
} from '../../../layers/tables/api.js'
import { valueAt } from '../../../layers/tables/values.js'
import { findColumn, matchColumn } from '../../files/row.js'

const MEASURES = ['sum', 'avg', 'min', 'max'] as const

export interface QuestionFlags extends Partial<Record<(typeof MEASURES)[number], string[]>> {
  show?: string[]
  orderBy?: string[]
  groupBy?: string[]
  count?: boolean
  limit?: number
}

/** A table in a query. The one table of a select has no alias. */
export interface Side {
  alias?: string
  table: Description
}

/** A column of the results. */
export interface Field {
  name: string
  /** The column without its table. */
  bare: string
  valueIn: (result: Row) => Value
}

export interface Question {
  fields: Field[]
  /** For the query, or if there is a `group`, for that. */
  shaping: Shaping
  group?: { by: string[]; measures: Record<string, Measure> }
}

export function questionFrom(flags: QuestionFlags, sides: readonly Side[]): Question {
  const all = sides.flatMap(fieldsOf)
  const find = (asked: string): Field => fieldIn(all, asked)
  const { limit } = flags
  const by = [...new Set(flags.groupBy?.map(find))]
  const measures = new Map<string, Measure>()
  const addMeasure = (name: string, measure: Measure): void => {
    const isTaken = by.some(field => field.name === name)
    measures.set(isTaken ? `${name}_` : name, measure)
  }
  if (flags.count === true) addMeasure('count', 'count')
  for (const kind of MEASURES) {
    for (const { name } of flags[kind]?.map(find) ?? []) {
      addMeasure(`${kind}(${name})`, { [kind]: name } as Measure)
    }
  }
  if (by.length === 0 && measures.size === 0) {
    const shown = flags.show?.map(find)
    const columns = shown?.map(({ name }) => name)
    return { fields: shown ?? all, shaping: { columns, orderBy: orderFrom(flags, all), limit } }
  }
  if (flags.show !== undefined) {
    throw invalid(
      'Groups show the columns of --group-by, and what --count, --sum, --avg, --min and --max give. Leave out --show.'
    )
  }
  const fields = [
    ...by.map(({ name, bare }) => plainField(name, bare)),
    // `--order-by sum` will do where there is one sum.
    ...[...measures.keys()].map(name => plainField(name, name.replace(/\(.*/s, '')))
  ]
  return {
    fields,
    shaping: { orderBy: orderFrom(flags, fields, find), limit },
    group: { by: by.map(({ name }) => name), measures: Object.fromEntries(measures) }
  }
}

function plainField(name: string, bare = name): Field {
  return { name, bare, valueIn: row => valueAt(row, name) }
}

function fieldsOf({ alias, table }: Side): Field[] {
  return table.columns.map(({ name }) => {
    if (alias === undefined) return plainField(name)
    const valueIn = (match: Row): Value => valueAt((match[alias] ?? {}) as Row, name)
    return { name: `${alias}.${name}`, bare: name, valueIn }
  })
}

/** By its whole name or, if that is clear, its bare one; in whatever case. */
function fieldIn(fields: readonly Field[], asked: string): Field {
  // A table that never had a row has no columns to check against.
  if (fields.length === 0) return plainField(asked)
  const names = fields.map(({ name }) => name)
  const bare = matchColumn([...new Set(fields.map(field => field.bare))], asked)
  if (bare === undefined || matchColumn(names, asked) !== undefined) {
    return fields[names.indexOf(findColumn(names, asked))]
  }
  const found = fields.filter(field => field.bare === bare)
  if (found.length === 1) return found[0]
  throw invalid(
    `${JSON.stringify(asked)} could be ${found.map(({ name }) => JSON.stringify(name)).join(' or ')}. Use one of those.`
  )
}

/** `findSource` finds a column of the tables, so that `sum(delay)` is `sum(flights.delay)`. */
function orderFrom(
  { orderBy = [] }: QuestionFlags,
  fields: readonly Field[],
  findSource?: (asked: string) => Field
): OrderBy {
  return orderBy.map(text => {
    const [, asked = text, direction = 'asc'] = /^(.+?)\s*:\s*(asc|desc)$/is.exec(text) ?? []
    const measure = /^(sum|avg|min|max)\((.+)\)$/is.exec(asked)
    const isKnown = fields.some(({ name }) => name === asked)
    const isMeasure = measure !== null && findSource !== undefined && !isKnown
    const whole = isMeasure ? `${measure[1]}(${findSource(measure[2]).name})` : asked
    return [fieldIn(fields, whole).name, direction.toLowerCase() === 'desc' ? 'desc' : 'asc']
  })
}
