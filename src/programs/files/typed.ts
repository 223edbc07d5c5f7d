// Rows with numbers as numbers and dates in ISO form, for the layers that compare values.
import { isMap } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import { quoted } from '../safe-text.js'
import {
  type ColumnRule,
  type ColumnType,
  type FileTraits,
  type HeldColumn,
  shown,
  type Spelling,
  type Value
} from './columns/column.js'
import { numeralAs, ruleFor } from './columns/rule.js'
import { ColumnSurvey, NumeralSurvey } from './columns/survey.js'
import type { ReadOptions, TypeHints } from './hints.js'
import { openRows } from './reader.js'
import { badLine, type Cell, findColumn, fold, Numeral, type Row, type RowFile } from './row.js'
import { rereadable } from './source.js'

const MAX_COLUMNS = 10_000

interface TypedOptions extends ReadOptions, TypeHints {
  /** The columns that are stored already. The file follows their names and their types. */
  held?: readonly HeldColumn[]
  /** Stop at a column that cannot have the type that is held, rather than only say so. */
  mustFollow?: boolean
}

/** Its `cells` are as written, for a column that names a thing rather than measures it. */
export interface TypedRow extends Row {
  values: Record<string, Value>
}

export interface TypedColumn {
  name: string
  types: ColumnType[]
  spelling?: Spelling
}

export interface TypedFile {
  /** Every column that any row has. */
  columns: string[]
  types: TypedColumn[]
  /**
   * The column that the user means by `asked`, in whatever case. Fails with a list of the real
   * ones.
   */
  column: (asked: string) => string
  count: number
  /** Each loop over them reads the file again. */
  rows: AsyncIterable<TypedRow>
}

/** The numerals inside lists and objects, by paths such as `owner.id`. Each path has one type. */
class NestedNumerals {
  readonly #paths = new Map<string, NumeralSurvey>()

  see(path: string, cell: Cell, line: number): void {
    if (isMap(cell)) for (const [name, member] of cell) this.see(`${path}.${name}`, member, line)
    else if (Array.isArray(cell)) for (const item of cell) this.see(path, item, line)
    else if (cell instanceof Numeral) this.#surveyAt(path).see(cell, line)
  }

  read(path: string, cell: Cell): Value {
    if (Array.isArray(cell)) return cell.map(item => this.read(path, item))
    if (isMap(cell)) {
      const members = [...cell].map(([name, member]) => [
        name,
        this.read(`${path}.${name}`, member)
      ])
      return Object.fromEntries(members) as Value
    }
    if (!(cell instanceof Numeral)) return cell
    const survey = this.#surveyAt(path)
    survey.see(cell, 0)
    return numeralAs(cell, survey.type)
  }

  tellOfLongNumbers(notice: TypedOptions['notice']): void {
    const [path, survey] = [...this.#paths].find(([, { type }]) => type === 'text') ?? []
    if (path === undefined || survey?.tooLong === undefined) return
    notice?.(
      `Inside ${quoted(path)}, ${shown(survey.tooLong)} is too long for a number, so all there are text.`
    )
  }

  /** Past the bound, each numeral is typed by itself. */
  #surveyAt(path: string): NumeralSurvey {
    const survey = this.#paths.get(path) ?? new NumeralSurvey()
    if (this.#paths.size < MAX_COLUMNS) this.#paths.set(path, survey)
    return survey
  }
}

interface FileSurvey {
  columns: Map<string, ColumnSurvey>
  nested: NestedNumerals
  count: number
}

/** A column of the file, with the name that it is stored under. */
interface Target {
  name: string
  rule: ColumnRule
}

function isNested(cell: Cell): boolean {
  return typeof cell === 'object' && cell !== null && !(cell instanceof Numeral)
}

async function surveyOf({ header, rows }: RowFile): Promise<FileSurvey> {
  const columns = new Map(header?.map(name => [name, new ColumnSurvey()]))
  const nested = new NestedNumerals()
  let count = 0
  for await (const { line, cells } of rows) {
    count++
    for (const [name, cell] of cells) {
      if (!columns.has(name) && columns.set(name, new ColumnSurvey()).size > MAX_COLUMNS) {
        throw badLine(line, `the rows have more than ${MAX_COLUMNS} different columns.`)
      }
      columns.get(name)?.see(cell, line)
      if (isNested(cell)) nested.see(name, cell, line)
    }
  }
  return { columns, nested, count }
}

/** Unit Price, unit_price and unitPrice are one column. */
function looseName(name: string): string {
  return fold(name).replace(/(?<=[\p{L}\d])[ _-]+(?=\p{L})/gu, '')
}

function byLooseName(names: readonly string[]): Map<string, string[]> {
  const groups = new Map<string, string[]>()
  for (const name of names)
    groups.set(looseName(name), [...(groups.get(looseName(name)) ?? []), name])
  return groups
}

/** For each column of the file, the held one that it is. Of two alike, the name must be exact. */
function heldColumns(names: string[], held: readonly HeldColumn[]): Map<string, HeldColumn> {
  const byName = new Map(held.map(column => [column.name, column]))
  const [ours, theirs] = [byLooseName(names), byLooseName([...byName.keys()])]
  return new Map(
    names.flatMap(name => {
      const alike = theirs.get(looseName(name)) ?? []
      const isOnlyPair = alike.length === 1 && ours.get(looseName(name))?.length === 1
      const column = byName.get(isOnlyPair ? alike[0] : name)
      return column === undefined ? [] : [[name, column] as const]
    })
  )
}

function askedTypes(names: string[], hints: TypeHints): Map<string, 'number' | 'text'> {
  const asked = new Map<string, 'number' | 'text'>()
  for (const type of ['number', 'text'] as const) {
    for (const name of (hints[type] ?? []).map(given => findColumn(names, given))) {
      if ((asked.get(name) ?? type) !== type) {
        throw invalid(`${quoted(name)} is in both --number and --text. Take it out of one.`)
      }
      asked.set(name, type)
    }
  }
  return asked
}

function targetsOf(
  surveys: Map<string, ColumnSurvey>,
  { hasTypes, delimiter }: RowFile,
  options: TypedOptions
): Map<string, Target> {
  const { held = [], decimal, dates, mustFollow = false, notice = () => {} } = options
  const names = [...surveys.keys()]
  const matches = heldColumns(names, held)
  const asked = askedTypes(names, names.length === 0 ? {} : options)
  const provenMarks = new Set(
    [...surveys].flatMap(([name, { numbers }]) =>
      asked.get(name) === 'text' ? [] : (numbers.provenMark ?? [])
    )
  )
  const file: FileTraits = { hasTypes, delimiter, provenMarks, decimal, dates, mustFollow, notice }
  return new Map(
    [...surveys].map(([name, survey]) => {
      const match = matches.get(name)
      const rule = ruleFor({ name, survey, held: match, asked: asked.get(name), file })
      return [name, { name: match?.name ?? name, rule }]
    })
  )
}

function changed(): never {
  throw invalid('The file changed while it was being read. Import a copy that nothing writes to.')
}

function typedRow(row: Row, targets: Map<string, Target>, nested: NestedNumerals): TypedRow {
  const values: Array<[string, Value]> = []
  let isRenamed = false
  for (const [written, cell] of row.cells) {
    const { name, rule } = targets.get(written) ?? changed()
    const value = isNested(cell) ? nested.read(written, cell) : rule.read(cell)
    values.push([name, value === undefined ? changed() : value])
    isRenamed ||= name !== written
  }
  const cells = isRenamed
    ? new Map([...row.cells.values()].map((cell, at) => [values[at][0], cell]))
    : row.cells
  return { line: row.line, cells, values: Object.fromEntries(values) }
}

/**
 * Reads the file twice: once to type its columns, which also finds any bad row before the first is
 * handed out.
 */
export async function openTyped(path: string, options: TypedOptions = {}): Promise<TypedFile> {
  const { number = [], text = [], held = [] } = options
  const again = await rereadable(path, options.signal)
  const asWritten = new Set(text.map(fold))
  const reading: ReadOptions = {
    ...options,
    wanted: [...(options.wanted ?? []), ...number, ...text],
    expected: held.map(({ name }) => name),
    trims: column => !asWritten.has(fold(column))
  }
  const first = await openRows(again, reading)
  const { columns, nested, count } = await surveyOf(first)
  const written = [...columns.keys()]
  if (count > 0) for (const name of options.wanted ?? []) findColumn(written, name)
  const targets = targetsOf(columns, first, options)
  nested.tellOfLongNumbers(options.notice)

  async function* typedRows(): AsyncGenerator<TypedRow> {
    let left = count
    for await (const row of (await openRows(again, { ...reading, notice: undefined })).rows) {
      if (left-- === 0) changed()
      yield typedRow(row, targets, nested)
    }
    if (left > 0) changed()
  }
  const types = [...targets.values()].map(({ name, rule: { types, spelling } }) => ({
    name,
    types,
    spelling
  }))
  return {
    columns: types.map(({ name }) => name),
    types,
    column: asked =>
      written.length === 0 ? asked : (targets.get(findColumn(written, asked))?.name ?? asked),
    count,
    rows: { [Symbol.asyncIterator]: typedRows }
  }
}
