// Splits delimited text into records of cells, with csv-parse.
import { type CsvError, Parser } from 'csv-parse'
import { badLine, countLineEnds, MAX_ROW_CHARS } from './row.js'

export interface Dialect {
  delimiter: string
  /** Spaces follow each delimiter, and belong to no cell. */
  padded: boolean
}

export interface CsvRecord {
  line: number
  cells: string[]
}

const STRAY_QUOTE =
  'a quote (") opens a cell in this row and is not closed where the cell ends. Close it, and write a quote inside a quoted cell as "".'

/**
 * A quote in the middle of a cell is only text (5" nail), but an unpaired one at its start would
 * swallow the rows below.
 */
function swallowsRows(cell: string, raw: string): boolean {
  return (
    cell.startsWith('"') && /[\r\n]/.test(cell) && !raw.includes(`"${cell.replaceAll('"', '""')}"`)
  )
}

export async function* records(
  text: AsyncIterable<string> | Iterable<string>,
  { delimiter, padded }: Dialect,
  firstLine: number
): AsyncGenerator<CsvRecord> {
  const parser = new Parser({
    delimiter,
    ltrim: padded,
    record_delimiter: ['\r\n', '\n', '\r'],
    raw: true,
    relax_quotes: true,
    relax_column_count: true,
    max_record_size: MAX_ROW_CHARS
  })
  // Records are taken as they come, since a stream that fails drops those that it had buffered.
  const parsed: Array<{ record: string[]; raw: string }> = []
  parser.on('data', (item: (typeof parsed)[number]) => parsed.push(item))
  parser.on('error', () => {})
  // The parser's own count takes CR LF inside quotes for two lines.
  let line = firstLine

  function* drain(error: unknown): Generator<CsvRecord> {
    for (const { record, raw } of parsed.splice(0)) {
      const quoted = raw.includes('"')
      if (quoted && record.some(cell => swallowsRows(cell, raw))) throw badLine(line, STRAY_QUOTE)
      yield { line, cells: record }
      line += 1 + (quoted ? countLineEnds(record.join(delimiter)) : 0)
    }
    if (error === undefined || error === null) return
    if ((error as CsvError).code !== 'CSV_MAX_RECORD_SIZE') throw badLine(line, STRAY_QUOTE)
    throw badLine(line, 'the row is too long, or a quote (") in it is never closed.')
  }

  for await (const chunk of text) {
    yield* drain(await new Promise(resolve => parser.write(chunk, resolve)))
  }
  yield* drain(await new Promise(resolve => parser.end(resolve)))
}
