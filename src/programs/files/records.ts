// Splits delimited text into records of cells, with csv-parse.
import { type CsvError, Parser } from 'csv-parse'
import { parse } from 'csv-parse/sync'
import { badLine, type Cell, countLineEnds, MAX_ROW_CHARS } from './row.js'

export interface Dialect {
  delimiter: string
  /** Spaces follow each delimiter, and belong to no cell. */
  padded: boolean
}

export interface CsvRecord {
  line: number
  cells: string[]
  /** The text of the record, if it has quotes. */
  raw?: string
  /** In a sheet, the cells that are numbers or booleans. */
  typed?: Array<Cell | undefined>
}

const STRAY_QUOTE =
  'a quote (") opens a cell in this row and is not closed where the cell ends. Close it, and write a quote inside a quoted cell as "".'

/**
 * A quote in the middle of a cell is only text (5" nail), but an unpaired one at its start would
 * swallow the rows below.
 */
function swallowsRows(cell: string, raw: string): boolean {
  return cell.startsWith('"') && /[\r\n]/.test(cell) && !isQuoted(cell, raw)
}

export function isQuoted(cell: string, raw = ''): boolean {
  return raw.includes(`"${cell.replaceAll('"', '""')}"`)
}

/**
 * With spaces outside its quotes, as in `"x, y" ,3`, a cell comes from the parser with its quotes
 * on. Trimming takes them off, but not every row can have it: it refuses `"x" y`, and changes other
 * cells.
 */
function unpadded(cells: string[], raw: string, delimiter: string): string[] {
  const keptQuotes = (cell: string): boolean => /^ +"|^".*" +$/s.test(cell) && !isQuoted(cell, raw)
  if (!cells.some(keptQuotes)) return cells
  try {
    const [trimmed] = parse(raw, { delimiter, trim: true, relax_quotes: true })
    if (trimmed.length < cells.length && delimiter !== '\t') return trimmed
    if (trimmed.length !== cells.length) return cells
    return cells.map((cell, at) => (keptQuotes(cell) ? trimmed[at] : cell))
  } catch {
    return cells
  }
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
      const cells = quoted ? unpadded(record, raw, delimiter) : record
      if (quoted && cells.some(cell => swallowsRows(cell, raw))) throw badLine(line, STRAY_QUOTE)
      yield { line, cells, raw: quoted ? raw : undefined }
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
