// The cells of one sheet, as records like those of delimited text.
import type { CsvRecord } from '../records.js'
import { badLine, MAX_ROW_CHARS, Numeral } from '../row.js'
import { type Attributes, damaged, type XmlListener } from './archive.js'
import { RichText, type Workbook } from './workbook.js'

const MAX_SHEET_COLUMNS = 16_384

/** Stands for a formula that has no result. Like an error, it is neither a name nor a value. */
export const UNCALCULATED = '#UNCALCULATED!'

function columnAt(reference: string): number {
  const letters = /^[A-Z]*/.exec(reference)?.[0] ?? ''
  return [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0) - 1
}

/** Hears a sheet's XML, and puts each row that it completes into `records`. */
export class SheetListener implements XmlListener {
  readonly records: CsvRecord[] = []
  readonly #book: Workbook
  readonly #rich = new RichText()
  #record: Required<Omit<CsvRecord, 'raw'>> = { line: 0, cells: [], typed: [] }
  #chars = 0
  #cell: Attributes | undefined
  #column = -1
  #hasFormula = false
  #hasValue = false

  constructor(book: Workbook) {
    this.#book = book
  }

  open(name: string, attributes: Attributes): void {
    if (name === 'row') {
      this.#record = { line: Number(attributes.r ?? this.#record.line + 1), cells: [], typed: [] }
      this.#column = -1
      this.#chars = 0
    } else if (name === 'c') {
      this.#cell = attributes
      this.#column = attributes.r === undefined ? this.#column + 1 : columnAt(attributes.r)
      this.#hasFormula = this.#hasValue = false
    } else if (this.#cell !== undefined) {
      this.#hasFormula ||= name === 'f'
      this.#hasValue ||= name === 'v' || name === 'is'
      this.#rich.open(name)
    }
  }

  text(text: string): void {
    this.#rich.text(text)
  }

  close(name: string): void {
    this.#rich.close(name)
    if (name === 'row') this.records.push(this.#record)
    if (name !== 'c' || this.#cell === undefined) return
    const text = this.#rich.take()
    if (this.#hasFormula && !this.#isResult(text, this.#cell)) this.#put(UNCALCULATED)
    else if (text !== '') this.#put(this.#valueOf(text, this.#cell))
    this.#cell = undefined
  }

  #isResult(text: string, { t: type = 'n' }: Attributes): boolean {
    if (type !== 'n') return this.#hasValue
    return text !== '' && !(this.#book.awaitsCalculation && Number(text) === 0)
  }

  #valueOf(
    text: string,
    { t: type = 'n', s: style = '0' }: Attributes
  ): string | Numeral | boolean {
    const { strings, styles, dateSystem } = this.#book
    if (type === 'b') return text === '1' || text === 'true'
    if (type === 's') {
      const shared = strings.at(Number(text))
      if (shared === undefined) throw damaged(`the text of row ${this.#record.line} is missing`)
      return shared
    }
    const value = Number(text)
    if (type !== 'n' || !Number.isFinite(value)) return text
    // Excel writes 9.9 as 9.9000000000000004. Other programs write ids that no double holds.
    const literal = /^-?[1-9]\d*$/.test(text) ? text : String(value)
    return styles[Number(style)]?.(literal, dateSystem) ?? new Numeral(literal)
  }

  #put(value: string | Numeral | boolean): void {
    const { line, cells, typed } = this.#record
    const at = this.#column
    if (at < 0 || at >= MAX_SHEET_COLUMNS) throw damaged(`row ${line} has a cell out of bounds`)
    while (cells.length < at) cells.push('')
    cells[at] = value instanceof Numeral ? value.text : String(value)
    if (typeof value !== 'string') typed[at] = value
    if ((this.#chars += cells[at].length) > MAX_ROW_CHARS)
      throw badLine(line, 'the row is too long.')
  }
}
