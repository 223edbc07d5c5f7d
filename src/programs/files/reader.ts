// The one reader behind every command that takes CSV, TSV, JSON or JSON Lines. It streams, in flat
// memory.
import { invalid } from '../../errors.js'
import { columnNames, csvRows } from './csv.js'
import { decode } from './decode.js'
import { findHeader, linesFrom } from './header.js'
import type { Hints } from './hints.js'
import { jsonRows } from './json.js'
import { findColumn, type Row } from './row.js'
import { chain, openSource, peek } from './source.js'

/** How much is looked at to tell the encoding, the format and the header. */
const SAMPLE_BYTES = 64 * 1024

export interface ReadOptions extends Hints {
  /**
   * The columns that the user named. They help to find the header, and a table that lacks one is
   * refused.
   */
  wanted?: readonly string[]
  /** Hears of each guess that the user may want to overrule. */
  notice?: (line: string) => void
  signal?: AbortSignal
}

export interface RowFile {
  /** From the header of a table. JSON has none: each row has its own names. */
  header: string[] | undefined
  rows: AsyncIterable<Row>
  /** How much has been read, from 0 to 1; unknown for a pipe. */
  share: () => number | undefined
}

function sampled(chunks: ReadonlyArray<{ length: number }>): boolean {
  return chunks.reduce((sum, chunk) => sum + chunk.length, 0) >= SAMPLE_BYTES
}

function isJson(path: string, sample: string, hints: Hints): boolean {
  if (hints.format !== undefined) return hints.format.startsWith('json')
  const csvHints = [hints.delimiter, hints.headerLine, hints.columns]
  if (csvHints.some(hint => hint !== undefined)) return false
  return /\.(json|jsonl|ndjson)$/i.test(path) || /^\s*(\{\s*["}]|\[\s*[[{\]])/.test(sample)
}

/** `-` is standard input. A fault in a row is thrown when its turn comes, and gives its line. */
export async function openRows(path: string, options: ReadOptions = {}): Promise<RowFile> {
  const { wanted = [], notice = () => {} } = options
  const { chunks, share } = await openSource(path, options.signal)
  const bytes = await peek(chunks, sampled)
  const text = await peek(
    decode(chain(Buffer.concat(bytes.head), bytes.rest), options.encoding, notice),
    sampled
  )
  const sample = text.head.join('')
  const empty = invalid(`${path === '-' ? 'Standard input' : path} is empty.`)
  if (text.ended && sample.trim() === '') throw empty
  if (isJson(path, sample, options)) {
    return { header: undefined, rows: jsonRows(chain(sample, text.rest)), share }
  }

  const header = await findHeader(sample, options, wanted, /\.(tsv|tab)$/i.test(path) ? '\t' : ',')
  if (header === undefined) throw empty
  const names = columnNames(header, options)
  for (const name of wanted) findColumn(names, name)
  if (header.titles.length > 0) {
    notice(
      `The header is taken from line ${header.line}, and what stands above it is left out. If that is wrong, give --header-line.`
    )
  }
  return {
    header: names,
    rows: csvRows(chain(linesFrom(sample, header.line), text.rest), header, options, notice),
    share
  }
}
