import { isMap } from '../../built-ins.js'
import { invalid, type RangemeshError } from '../../errors.js'

/** Room for the largest value, written with escapes or indentation. */
export const MAX_ROW_CHARS = 8 * 1024 * 1024
const MAX_COLUMNS_LISTED = 50

/** What its file calls a number, as written, since a double would lose digits of a long one. */
export class Numeral {
  readonly text: string

  constructor(text: string) {
    this.text = text
  }
}

/**
 * A CSV cell is always a string. Objects are maps, which keep the order of their names, whatever
 * those are.
 */
export type Cell = string | Numeral | boolean | null | Cell[] | Map<string, Cell>

export interface Row {
  /** Where the row starts in the file. */
  line: number
  cells: Map<string, Cell>
}

export interface RowFile {
  /** From the header of a table. JSON has none: each row has its own names. */
  header: string[] | undefined
  /** JSON and Parquet tell text from numbers. In CSV and in a sheet, text may be a number. */
  hasTypes: boolean
  delimiter?: string
  rows: AsyncIterable<Row>
  /** How much has been read, from 0 to 1; unknown for a pipe. */
  share: () => number | undefined
}

/** A cell to show to the user. */
export interface Example {
  text: string
  line: number
}

/** Bad input at a line of the file that is being read. */
export function badLine(line: number, problem: string): RangemeshError {
  return invalid(`Line ${line}: ${problem}`)
}

export function countLineEnds(text: string): number {
  return text.match(/\r\n?|\n/g)?.length ?? 0
}

export function toJson(cell: Cell): string {
  if (cell instanceof Numeral) return cell.text
  if (Array.isArray(cell)) return `[${cell.map(toJson).join(',')}]`
  if (!isMap(cell)) return JSON.stringify(cell)
  const members: string[] = []
  for (const [name, member] of cell) members.push(`${JSON.stringify(name)}:${toJson(member)}`)
  return `{${members.join(',')}}`
}

/** A column's name without what people do not see as a difference. */
export function fold(name: string): string {
  return name.normalize('NFKC').trim().replace(/\s+/g, ' ').toLowerCase()
}

export function listColumns(names: readonly string[]): string {
  const more = names.length - MAX_COLUMNS_LISTED
  return (
    names
      .slice(0, MAX_COLUMNS_LISTED)
      .map(name => JSON.stringify(name.slice(0, 80)))
      .join(', ') + (more > 0 ? ` and ${more} more` : '')
  )
}

/**
 * Which of `names` the user means by `asked`: the very same, or else the one that differs only in
 * case or spacing.
 */
export function matchColumn(names: readonly string[], asked: string): string | undefined {
  if (names.includes(asked)) return asked
  const alike = names.filter(name => fold(name) === fold(asked))
  if (alike.length > 1) {
    throw invalid(
      `The column ${JSON.stringify(asked)} could be any of ${listColumns(alike)}. Spell it exactly.`
    )
  }
  return alike[0]
}

export function findColumn(names: readonly string[], asked: string): string {
  const name = matchColumn(names, asked)
  if (name === undefined) {
    throw invalid(
      `There is no column ${JSON.stringify(asked)}. The columns are ${listColumns(names)}.`
    )
  }
  return name
}
