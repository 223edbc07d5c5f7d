// Rows from the records of delimited text, or of a sheet.
import { quoted } from '../safe-text.js'
import { filledWidth, type Header, isBlank } from './header.js'
import type { ReadOptions } from './hints.js'
import { type CsvRecord, type Dialect, isQuoted } from './records.js'
import { badLine, listColumns, type Row } from './row.js'
import { isLabelledTotal, mayBeTotal, Totals } from './totals.js'

export function regularNames({ names, isRegular }: Header): string[] {
  return names.filter((_, at) => isRegular[at])
}

/** Makes a row of each record below a header. A sheet has no dialect. */
class RowMaker {
  readonly #header: Header
  readonly #dialect: Dialect | undefined
  readonly #options: ReadOptions
  readonly #width: number
  readonly #trims: boolean[]
  readonly #told = new Set<string>()

  constructor(header: Header, dialect: Dialect | undefined, options: ReadOptions) {
    this.#header = header
    this.#dialect = dialect
    this.#options = options
    this.#width = header.isRegular.lastIndexOf(true) + 1
    this.#trims = header.names.map(name => options.trims?.(name) ?? false)
  }

  tellOnce(kind: string, line: string): void {
    if (!this.#told.has(kind)) this.#options.notice?.(line)
    this.#told.add(kind)
  }

  isRow({ line, cells }: CsvRecord): boolean {
    const { names, isRegular, unitsLine } = this.#header
    const isHeader = line === this.#header.line && this.#options.columns === undefined
    // Old DOS programs end a file with Ctrl-Z.
    if (isHeader || isBlank(cells) || (cells.length === 1 && cells[0] === '\x1a')) return false
    if (line === unitsLine) {
      this.tellOnce(
        'units',
        `Line ${line} holds only units, and is left out. --keep-totals keeps it.`
      )
      return false
    }
    const repeatsHeader =
      this.#width > 1 && names.every((name, at) => !isRegular[at] || cells[at]?.trim() === name)
    if (repeatsHeader) {
      this.tellOnce('header', `Line ${line} repeats the header. Such lines are left out.`)
    }
    return !repeatsHeader
  }

  rowOf(record: CsvRecord): Row {
    const { line, cells } = record
    const typed = this.#options.sheetAsText === true ? undefined : record.typed
    const { names, isRegular } = this.#header
    if (this.#dialect !== undefined) this.#checkWidth(record, this.#dialect)
    const row: Row = { line, cells: new Map() }
    for (let at = 0; at < Math.max(names.length, cells.length); at++) {
      if (!isRegular[at] && (cells[at] ?? '').trim() === '') continue
      row.cells.set(names[at] ?? `column ${at + 1}`, typed?.[at] ?? this.#textAt(record, at))
    }
    return row
  }

  #textAt({ line, cells, raw }: CsvRecord, at: number): string {
    const cell = cells[at] ?? ''
    const isPadded = this.#dialect?.padded === true
    const text = isPadded || this.#trims[at] ? cell.trim() : cell
    if (text.length === cell.length || isQuoted(cell, raw)) return cell
    if (!isPadded) {
      this.tellOnce(
        'spaces',
        `Spaces round a cell, as on line ${line}, are left out. --text keeps them.`
      )
    }
    return text
  }

  #checkWidth({ line, cells }: CsvRecord, { delimiter }: Dialect): void {
    const { length } = this.#header.names
    if (cells.length > length && filledWidth(cells) > length) {
      throw badLine(
        line,
        `the row has ${filledWidth(cells)} cells, but the header names ${length}. Put quotes round a cell that holds ${JSON.stringify(delimiter)}, or check --delimiter and --header-line.`
      )
    }
    if (cells.length < this.#width && this.#options.shortRows !== true) {
      throw badLine(
        line,
        `the row has only ${cells.length} of the ${this.#width} cells that the header names: ${quoted(cells.join(delimiter))}. Mend or remove it, or give --short-rows if the missing cells are empty.`
      )
    }
  }
}

/** `records` start at the header. */
export async function* tableRows(
  records: AsyncIterable<CsvRecord>,
  header: Header,
  dialect: Dialect | undefined,
  options: ReadOptions
): AsyncGenerator<Row> {
  const maker = new RowMaker(header, dialect, options)
  const totals = new Totals()
  const asRow = (record: CsvRecord): Row => {
    totals.add(record.cells)
    return maker.rowOf(record)
  }
  const tellOfKept = ({ line }: CsvRecord): void =>
    maker.tellOnce('total', `Line ${line} looks like a total, and is read as a row like any other.`)
  // Only the last row is left out. Further up, Total may be a group like any other.
  let held: CsvRecord | undefined
  for await (const record of records) {
    if (!maker.isRow(record)) continue
    if (held !== undefined && isLabelledTotal(held.cells)) tellOfKept(held)
    if (held !== undefined) yield asRow(held)
    held = options.keepTotals !== true && mayBeTotal(record.cells) ? record : undefined
    if (held === undefined) yield asRow(record)
  }
  if (header.isInDoubt) {
    options.notice?.(
      `The header is taken from line ${header.line}: ${listColumns(regularNames(header))}. If that is wrong, give --header-line, or --columns if the file has none.`
    )
  }
  if (held === undefined) return
  const isLabelled = isLabelledTotal(held.cells)
  const hasTotals = totals.areIn(held.cells)
  if (isLabelled && hasTotals) {
    options.notice?.(`Line ${held.line} holds totals, and is left out. --keep-totals keeps it.`)
    return
  }
  if (isLabelled || hasTotals) tellOfKept(held)
  yield asRow(held)
}
