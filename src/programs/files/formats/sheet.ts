// The cells of one sheet, as records like those of delimited text.
import type { CsvRecord } from '../records.js'
import { badLine, MAX_ROW_CHARS, Numeral } from '../row.js'
import { damaged, type XmlListener } from './archive.js'
import { RichText, type Shown, type Workbook } from './workbook.js'

const MAX_SHEET_COLUMNS = 16_384
const DAY_MS = 86_400_000
/** 10000-01-01, counted from 1900. */
const END_OF_DATES = 2_958_466
/** Excel counts a 29 February 1900, which never was. */
const FALSE_LEAP_DAY = 60

type Attributes = Record<string, string | undefined>

function columnAt(reference: string): number {
  const letters = /^[A-Z]*/.exec(reference)?.[0] ?? ''
  return [...letters].reduce((sum, letter) => sum * 26 + letter.charCodeAt(0) - 64, 0) - 1
}

function clock(days: number): string {
  const seconds = Math.round(days * 86_400)
  const parts = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60]
  return parts.map(part => String(part).padStart(2, '0')).join(':')
}

/** The text for a number that its format shows as something else. */
function formatted(value: number, shown: Shown, is1904: boolean): string | undefined {
  if (shown === undefined || value < 0) return undefined
  if (typeof shown === 'number') {
    return Number.isSafeInteger(value) ? String(value).padStart(shown, '0') : undefined
  }
  if (shown === 'duration' || (shown === 'time' && value < 1)) return clock(value)
  if (value >= END_OF_DATES) return undefined
  const start = is1904 ? Date.UTC(1904, 0, 1) : Date.UTC(1899, 11, value < FALSE_LEAP_DAY ? 31 : 30)
  const iso = new Date(start + Math.round(value * DAY_MS)).toISOString().replace(/(\.000)?Z$/, '')
  return shown === 'date' ? iso.replace('T00:00:00', '') : iso
}

/** Hears a sheet's XML, and puts each row that it completes into `records`. */
export class SheetListener implements XmlListener {
  readonly records: CsvRecord[] = []
  /** The first line with a formula whose result the workbook does not hold. */
  uncalculatedLine: number | undefined
  readonly #book: Workbook
  readonly #rich = new RichText()
  #record: Required<Omit<CsvRecord, 'raw'>> = { line: 0, cells: [], typed: [] }
  #chars = 0
  #cell: Attributes | undefined
  #column = -1
  #hasFormula = false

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
      this.#hasFormula = false
    } else if (this.#cell !== undefined) {
      this.#hasFormula ||= name === 'f'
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
    if (text !== '') this.#put(this.#valueOf(text, this.#cell))
    else if (this.#hasFormula && this.#cell.t !== 'str') this.uncalculatedLine ??= this.#record.line
    this.#cell = undefined
  }

  #valueOf(
    text: string,
    { t: type = 'n', s: style = '0' }: Attributes
  ): string | Numeral | boolean {
    const { strings, styles, is1904 } = this.#book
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
    return formatted(value, styles[Number(style)], is1904) ?? new Numeral(literal)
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
