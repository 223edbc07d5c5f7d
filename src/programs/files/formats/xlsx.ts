// Rows from a sheet of an .xlsx workbook. Libraries unpack it, parse its XML and read its number
// formats, but none that reads whole workbooks keeps what is in them. exceljs 4.4, excelts 5.1 and
// xlstream 2.5 garble a letter such as é where it spans two chunks, and read-excel-file 9.3 holds
// the sheet in memory. All four round long ids, and all but xlstream accept a wrong checksum.
import { invalid } from '../../../errors.js'
import { headerAt, headerOf, isBlank, namedIn, SAMPLE_RECORDS } from '../header.js'
import type { ReadOptions } from '../hints.js'
import type { CsvRecord } from '../records.js'
import { badLine, listColumns, matchColumn, MAX_ROW_CHARS, type Row, type RowFile } from '../row.js'
import { regularNames, tableRows } from '../table-rows.js'
import { Archive } from './archive.js'
import { SheetListener, UNCALCULATED } from './sheet.js'
import { readWorkbook, type Sheet, type Workbook } from './workbook.js'

/** How many sheets are looked into for the one that holds the table. */
const MAX_SHEETS_TRIED = 20

interface Sampled {
  sheet: Sheet
  sample: CsvRecord[]
}

async function* recordsOf(
  book: Workbook,
  sheet: Sheet,
  firstLine: number,
  onProgress?: (share: number) => void
): AsyncGenerator<CsvRecord> {
  const listener = new SheetListener(book)
  for await (const share of book.archive.stream(sheet.part, listener)) {
    onProgress?.(share)
    yield* listener.records.splice(0).filter(({ line }) => line >= firstLine)
  }
}

function uncalculated(line: number, what: string): Error {
  return badLine(
    line,
    `${what} is a formula that was never calculated. Open the workbook in a spreadsheet, recalculate all of it (Ctrl+Shift+F9 in LibreOffice), and save it.`
  )
}

async function sampled(book: Workbook, sheet: Sheet, options: ReadOptions): Promise<Sampled> {
  const sample: CsvRecord[] = []
  let chars = 0
  for await (const record of recordsOf(book, sheet, options.headerLine ?? 1)) {
    if (isBlank(record.cells)) continue
    chars += record.cells.reduce((sum, cell) => sum + cell.length + 1, 0)
    if (sample.push(record) === SAMPLE_RECORDS || chars > MAX_ROW_CHARS) break
  }
  // A sheet leaves out the empty cells at the end of a row, where delimited text has them.
  const width = Math.max(...sample.map(({ cells }) => cells.length))
  for (const { cells } of sample) while (cells.length < width) cells.push('')
  return { sheet, sample }
}

/** A sheet with columns that the command knows of comes first, and then any table before notes. */
function rankOf({ sample }: Sampled, options: ReadOptions): number {
  if (sample.length === 0) return 0
  const wide = sample.filter(({ cells }) => cells.filter(cell => cell !== '').length > 1)
  return 1 + Number(wide.length > 1) + 2 * namedIn(sample[headerAt(sample, options)], options)
}

async function chooseSheet(book: Workbook, options: ReadOptions): Promise<Sampled> {
  const names = book.sheets.map(({ name }) => name)
  if (options.sheet !== undefined) {
    const name = matchColumn(names, options.sheet)
    const sheet = book.sheets.find(each => each.name === name)
    if (sheet !== undefined) return await sampled(book, sheet, options)
    throw invalid(
      `There is no sheet ${JSON.stringify(options.sheet)}. The sheets are ${listColumns(names)}.`
    )
  }
  let best: (Sampled & { rank: number }) | undefined
  for (const sheet of book.sheets.filter(each => !each.isHidden).slice(0, MAX_SHEETS_TRIED)) {
    const tried = await sampled(book, sheet, options)
    const rank = rankOf(tried, options)
    if (best === undefined || rank > best.rank) best = { ...tried, rank }
  }
  if (best === undefined) throw invalid('The workbook shows no sheet. Name one with --sheet.')
  const { name } = best.sheet
  if (names.length > 1) {
    const others = listColumns(names.filter(other => other !== name))
    options.notice?.(`The sheet ${JSON.stringify(name)} is read, not ${others}. --sheet chooses.`)
  }
  return best
}

async function openSheet(book: Workbook, options: ReadOptions): Promise<RowFile> {
  const { sheet, sample } = await chooseSheet(book, options)
  if (sample.length === 0) {
    const below = options.headerLine === undefined ? '' : ' from --header-line on'
    throw invalid(`The sheet ${JSON.stringify(sheet.name)} is empty${below}.`)
  }
  const at = headerAt(sample, options)
  if (sample[at].cells.includes(UNCALCULATED)) throw uncalculated(sample[at].line, 'a cell')
  const header = headerOf({ titles: sample.slice(0, at), table: sample.slice(at) }, options)
  let share = 0
  const records = recordsOf(book, sheet, header.line, read => (share = read))
  async function* rows(): AsyncGenerator<Row> {
    try {
      for await (const row of tableRows(records, header, undefined, options)) {
        for (const [name, cell] of row.cells) {
          if (cell === UNCALCULATED)
            throw uncalculated(row.line, `the cell in ${JSON.stringify(name)}`)
        }
        yield row
      }
    } finally {
      book.strings.close()
      book.archive.close()
    }
  }
  return { header: regularNames(header), hasTypes: false, rows: rows(), share: () => share }
}

export async function openWorkbook(path: string, options: ReadOptions): Promise<RowFile> {
  const archive = await Archive.open(path, options.signal)
  try {
    return await openSheet(await readWorkbook(archive), options)
  } catch (error) {
    archive.close()
    throw error
  }
}
