// Rows with numbers as numbers, for the layers that compare values.
import { isMap } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import { openRows, type ReadOptions } from './reader.js'
import { badLine, type Cell, findColumn, Numeral, type Row } from './row.js'
import { rereadable } from './source.js'

const MAX_COLUMNS = 10_000
const PLAIN_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.(\d+)|(?:\.\d+)?[eE][-+]\d+)?$/
const LOOKS_NUMERIC = /^\(?\p{Sc}?[-+−]?\.?\p{Nd}[\p{Nd}\s.,']*(e[-+]?\d+)?[%\p{Sc}]?[-)]?$/iu

interface CellOnLine {
  cell: string
  line: number
}

/**
 * A JSON number too long for a double is a bigint if it is whole, and else its text. An empty CSV
 * cell is `null`.
 */
export type Value = string | number | bigint | boolean | null | Value[] | { [name: string]: Value }

/** Its `cells` are as written, for a column that names a thing rather than measures it. */
export interface TypedRow extends Row {
  values: Record<string, Value>
}

export interface TypedFile {
  /** Every column that any row has. */
  columns: string[]
  /**
   * The column that the user means by `asked`, in whatever case. Fails with a list of the real
   * ones.
   */
  column: (asked: string) => string
  count: number
  /** Each loop over them reads the file again. */
  rows: AsyncIterable<TypedRow>
}

function significantDigits(text: string): string {
  return text.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '')
}

function survives(text: string): boolean {
  const number = Number(text)
  if (/^-?\d+$/.test(text)) return Number.isSafeInteger(number)
  return Number.isFinite(number) && significantDigits(String(number)) === significantDigits(text)
}

function fromNumeral({ text }: Numeral): Value {
  if (survives(text)) return Number(text)
  return /^-?\d+$/.test(text) ? BigInt(text) : text
}

function toValue(cell: Cell): Value {
  if (cell instanceof Numeral) return fromNumeral(cell)
  if (isMap(cell)) {
    return Object.fromEntries([...cell].map(([name, member]) => [name, toValue(member)]))
  }
  return Array.isArray(cell) ? cell.map(toValue) : cell
}

/**
 * Whether a column of text can be numbers with nothing lost. 00501, +47 and a 19-digit id cannot.
 * Zeros at the end can go where they are only a format (9.90 beside 12.25, 3.0 beside 2.75), but
 * not in 1.10 beside 1.9.
 */
class ColumnType {
  #firstText: CellOnLine | undefined
  #firstPadded: CellOnLine | undefined
  #decimals: number | 'mixed' | undefined
  /** Cells that people would call numbers, less the others. */
  #lead = 0

  see(cell: string, line: number): void {
    if (cell === '') return
    this.#lead += LOOKS_NUMERIC.test(cell) ? 1 : -1
    if (this.#firstText !== undefined) return
    const plain = PLAIN_NUMBER.exec(cell)
    if (plain === null || !survives(cell)) this.#firstText = { cell, line }
    const decimals = plain?.[1]
    if (decimals === undefined) return
    if (decimals.length > 1 && decimals.endsWith('0')) this.#firstPadded ??= { cell, line }
    this.#decimals =
      this.#decimals === undefined || this.#decimals === decimals.length ? decimals.length : 'mixed'
  }

  /** A cell that keeps the column text. */
  get textCell(): CellOnLine | undefined {
    return this.#firstText ?? (this.#decimals === 'mixed' ? this.#firstPadded : undefined)
  }

  get looksNumeric(): boolean {
    return this.#lead > 0
  }
}

/** Tells the user of each column that looks like numbers and stays text. */
function noticeTextColumns(types: Map<string, ColumnType>, options: ReadOptions): void {
  for (const [name, { textCell, looksNumeric }] of types) {
    if (textCell === undefined || !looksNumeric) continue
    options.notice?.(
      `The column ${JSON.stringify(name)} stays text, because of ${JSON.stringify(textCell.cell.slice(0, 80))} on line ${textCell.line}.`
    )
  }
}

function changed(): never {
  throw invalid('The file changed while it was being read. Import a copy that nothing writes to.')
}

/**
 * Reads the file twice: once to type its columns, which also finds any bad row before the first is
 * handed out.
 */
export async function openTyped(path: string, options: ReadOptions = {}): Promise<TypedFile> {
  const again = await rereadable(path, options.signal)
  const { header, rows } = await openRows(again, options)
  const types = new Map(header?.map(name => [name, new ColumnType()]))
  let count = 0
  for await (const { line, cells } of rows) {
    count++
    for (const [name, cell] of cells) {
      if (header !== undefined) {
        types.get(name)?.see((cell as string).trim(), line)
      } else if (!types.has(name) && types.set(name, new ColumnType()).size > MAX_COLUMNS) {
        throw badLine(line, `the rows have more than ${MAX_COLUMNS} different columns.`)
      }
    }
  }
  const columns = [...types.keys()]
  if (count > 0) for (const name of options.wanted ?? []) findColumn(columns, name)
  noticeTextColumns(types, options)

  function fromText(name: string, cell: string): Value {
    if (cell.trim() === '') return null
    if (types.get(name)?.textCell !== undefined) return cell
    return PLAIN_NUMBER.test(cell.trim()) ? Number(cell) : changed()
  }

  async function* typedRows(): AsyncGenerator<TypedRow> {
    let left = count
    const reread = await openRows(again, { ...options, notice: undefined })
    for await (const { line, cells } of reread.rows) {
      if (left-- === 0) changed()
      const values = [...cells].map(
        ([name, cell]) =>
          [name, header === undefined ? toValue(cell) : fromText(name, cell as string)] as const
      )
      yield { line, cells, values: Object.fromEntries(values) }
    }
    if (left > 0) changed()
  }
  return {
    columns,
    column: asked => (count === 0 && header === undefined ? asked : findColumn(columns, asked)),
    count,
    rows: { [Symbol.asyncIterator]: typedRows }
  }
}
