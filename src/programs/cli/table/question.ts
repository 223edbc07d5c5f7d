// What the flags of `table select` and `table join` ask of the rows.
import { invalid } from '../../../errors.js'
import type {
  GroupBy,
  Measure,
  OrderBy,
  Row,
  Shaping,
  Value,
  Where
} from '../../../layers/tables/api.js'
import { valueAt } from '../../../layers/tables/values.js'
import { findColumn, matchColumn } from '../../files/row.js'
import type { SpelledDescription } from '../spellings.js'
import { type Column, whereFrom } from './where.js'

/** By the name that their results go by, which is also that of their flag. */
const MEASURES = {
  'count-distinct': 'countDistinct',
  sum: 'sum',
  avg: 'avg',
  min: 'min',
  max: 'max'
} as const
type Word = keyof typeof MEASURES
const MEASURE = /^(count-distinct|sum|avg|min|max)\s*\(\s*(.+?)\s*\)$/is
const PERIOD = /^(year|month|day)\s*\(\s*(.+?)\s*\)$/is
const NUMBERS: Omit<Column, 'name'> = { types: ['number'] }

export interface QuestionFlags extends Partial<Record<(typeof MEASURES)[Word], string[]>> {
  show?: string[]
  orderBy?: string[]
  groupBy?: string[]
  count?: boolean
  having?: string[]
  limit?: number
}

/** A table in a query. The one table of a select has no alias. */
interface Side {
  alias?: string
  table: SpelledDescription
}

/** A column of the results. */
interface Field extends Column {
  /** The column without its table. */
  bare: string
  valueIn: (result: Row) => Value
}

export interface Question {
  fields: Field[]
  /** For the query, or if there is a `group`, for that. */
  shaping: Shaping
  group?: { by: GroupBy[]; measures: Record<string, Measure>; having: Where }
}

export function questionFrom(flags: QuestionFlags, sides: readonly Side[]): Question {
  const all = sides.flatMap(fieldsOf)
  const { limit, having: tests = [] } = flags
  const groups = new GroupColumns(all)
  for (const asked of flags.groupBy ?? []) groups.groupBy(asked)
  if (flags.count === true) groups.count()
  for (const [word, kind] of Object.entries(MEASURES)) {
    for (const asked of flags[kind] ?? []) groups.measure(word as Word, asked)
  }
  if (groups.fields.length === 0 && tests.length > 0) {
    throw invalid('--having is a condition on groups. Give --group-by, or test rows with --where.')
  }
  if (groups.fields.length === 0) {
    const shown = flags.show?.map(asked => fieldIn(all, asked))
    const columns = shown?.map(({ name }) => name)
    const orderBy = orderFrom(flags, asked => fieldIn(all, asked))
    return { fields: shown ?? all, shaping: { columns, orderBy, limit } }
  }
  if (flags.show !== undefined) {
    throw invalid(
      'Groups show the columns of --group-by, and what --count, --count-distinct, --sum, --avg, --min and --max give. Leave out --show.'
    )
  }
  const { fields, by, measures } = groups
  const names = [...new Set(['count', ...fields.flatMap(({ name, bare }) => [name, bare])])]
  const having = whereFrom(tests, names, asked => groups.findOrMeasure(asked))
  return {
    fields,
    shaping: { orderBy: orderFrom(flags, asked => groups.find(asked)), limit },
    group: { by, measures: Object.fromEntries(measures), having }
  }
}

/** The columns of grouped results, while they are gathered from the flags. */
class GroupColumns {
  readonly fields: Field[] = []
  readonly by: GroupBy[] = []
  readonly measures = new Map<string, Measure>()
  readonly #sources: readonly Field[]

  constructor(sources: readonly Field[]) {
    this.#sources = sources
  }

  groupBy(asked: string): void {
    const isColumn = this.#sources.some(({ name, bare }) => [name, bare].includes(asked))
    const [, word, inner] = (isColumn ? null : PERIOD.exec(asked)) ?? []
    const source = fieldIn(this.#sources, inner ?? asked)
    const period = word?.toLowerCase()
    const field = word === undefined ? source : periodField(period, source)
    if (this.#named(field.name) !== undefined) return
    this.fields.push(plainField(field, field.bare))
    this.by.push(
      word === undefined ? field.name : ({ [period]: source.name, as: field.name } as GroupBy)
    )
  }

  count(): Field {
    return this.#add({ ...NUMBERS, name: 'count' }, 'count', 'count')
  }

  measure(word: Word, asked: string): Field {
    const source = fieldIn(this.#sources, asked)
    const column = {
      ...(word === 'min' || word === 'max' ? source : NUMBERS),
      name: `${word}(${source.name})`
    }
    // `--order-by sum` will do where there is one sum.
    return this.#add(column, word, { [MEASURES[word]]: source.name } as Measure)
  }

  /** `sum(delay)` is also `sum(flights.delay)`. */
  find(asked: string): Field {
    const [, word, inner] = MEASURE.exec(asked) ?? PERIOD.exec(asked) ?? []
    const isWhole = word === undefined || this.#named(asked) !== undefined
    return fieldIn(this.fields, isWhole ? asked : `${word}(${fieldIn(this.#sources, inner).name})`)
  }

  /** A measure that only a condition names is added to the results. */
  findOrMeasure(asked: string): Field {
    const [, word, inner] = MEASURE.exec(asked) ?? []
    if (this.#named(asked) !== undefined) return this.find(asked)
    if (word !== undefined) return this.measure(word.toLowerCase() as Word, inner)
    return asked.toLowerCase() === 'count' ? this.count() : this.find(asked)
  }

  #named(name: string): Field | undefined {
    return this.fields.find(field => field.name === name)
  }

  #add(column: Column, bare: string, measure: Measure): Field {
    const isTaken = this.#named(column.name) !== undefined && !this.measures.has(column.name)
    const name = isTaken ? `${column.name}_` : column.name
    const field =
      this.#named(name) ?? plainField({ ...column, name }, bare === column.name ? name : bare)
    if (!this.measures.has(name)) this.fields.push(field)
    this.measures.set(name, measure)
    return field
  }
}

function periodField(period: string, { name, types, spelling }: Field): Field {
  // In a file, a number is as likely to be seconds, or a year, as milliseconds.
  if (types.includes('number') || spelling?.dates === 'text') {
    throw invalid(
      `${JSON.stringify(name)} holds ${types.includes('number') ? 'numbers' : 'dates as they were written'}, and ${period}() needs dates such as 2024-12-31. Import dates with --dates.`
    )
  }
  const column = period === 'year' ? NUMBERS : { types, spelling }
  return plainField({ ...column, name: `${period}(${name})` }, period)
}

function plainField(column: Column, bare = column.name): Field {
  return { ...column, bare, valueIn: row => valueAt(row, column.name) }
}

function fieldsOf({ alias, table }: Side): Field[] {
  return table.columns.map(column => {
    if (alias === undefined) return plainField(column)
    const { name } = column
    const valueIn = (match: Row): Value => valueAt((match[alias] ?? {}) as Row, name)
    return { ...column, name: `${alias}.${name}`, bare: name, valueIn }
  })
}

/** By its whole name or, if that is clear, its bare one; in whatever case. */
function fieldIn(fields: readonly Field[], asked: string): Field {
  // A table that never had a row has no columns to check against.
  if (fields.length === 0) return plainField({ name: asked, types: [] })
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

function orderFrom({ orderBy = [] }: QuestionFlags, find: (asked: string) => Field): OrderBy {
  return orderBy.map(text => {
    const [, asked = text, direction = 'asc'] = /^(.+?)\s*:\s*(asc|desc)$/is.exec(text) ?? []
    return [find(asked).name, direction.toLowerCase() === 'desc' ? 'desc' : 'asc']
  })
}
