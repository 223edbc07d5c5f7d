// The one reader behind every command that takes a file of rows. It streams, in flat memory.
import { invalid } from '../../errors.js'
import { decode } from './decode.js'
import { findDialect, linesFrom } from './dialect.js'
import { jsonRows } from './json.js'
import { headerOf } from './header.js'
import type { Hints, ReadOptions } from './hints.js'
import { peek, rejoined } from './peek.js'
import { records } from './records.js'
import { findColumn, type Row, type RowFile } from './row.js'
import { openSource, type Source, temporaryCopy } from './source.js'
import { regularNames, tableRows } from './table-rows.js'

/** How much is looked at to tell the format and the header. */
const SAMPLE_BYTES = 64 * 1024

type Opener = (path: string, options: ReadOptions) => Promise<RowFile>

// These patterns match a file's first bytes, read as Latin-1.
/* eslint-disable no-control-regex */
/** Their libraries are loaded only for such a file. */
const BINARY_FORMATS: Array<[RegExp, () => Promise<Opener>]> = [
  [/^PK\x03\x04/, async () => (await import('./formats/xlsx.js')).openWorkbook],
  [
    /^PAR1([\x00-\x08\x15-\x1f]|[^]{2}\0\0|$)/,
    async () => (await import('./formats/parquet.js')).openParquet
  ]
]
const REFUSED_FORMATS: Array<[RegExp, string]> = [
  [
    /^\xd0\xcf\x11\xe0/,
    'This is an old .xls workbook, or one with a password. Save it as .xlsx or CSV, without one.'
  ],
  [
    /^(\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|[^]{257}ustar[\0 ])/,
    'This file is an archive, or is compressed in another way than once with gzip. Unpack it first.'
  ],
  [/^PARE[^]{2}\0\0/, 'This Parquet file is encrypted. Write it without encryption.'],
  [
    /^(ARROW1\0|SQLite format 3\0|%PDF-\d)/,
    'This is an Arrow, SQLite or PDF file. Save its rows as CSV, JSON, .xlsx or Parquet.'
  ],
  [/^(\xff\xfe\0\0|\0\0\xfe\xff)/, 'This file is UTF-32. Save it as UTF-8.']
]
/* eslint-enable no-control-regex */

function sampled(chunks: ReadonlyArray<{ length: number }>): boolean {
  return chunks.reduce((sum, chunk) => sum + chunk.length, 0) >= SAMPLE_BYTES
}

function isJson(name: string, sample: string, hints: Hints): boolean {
  if (hints.format !== undefined) return hints.format.startsWith('json')
  const csvHints = [hints.delimiter, hints.headerLine, hints.columns]
  if (csvHints.some(hint => hint !== undefined)) return false
  return /\.(json|jsonl|ndjson)$/i.test(name) || /^\s*(\{\s*["}]|\[\s*[[{\]])/.test(sample)
}

async function openText(path: string, source: Source, options: ReadOptions): Promise<RowFile> {
  const { chunks, share } = source
  const name = path.replace(/\.gz$/i, '')
  const text = await peek(decode(chunks, options.encoding), sampled)
  const sample = text.head.join('')
  const empty = invalid(`${path === '-' ? 'Standard input' : path} is empty.`)
  if (text.ended && sample.trim() === '') throw empty
  if (isJson(name, sample, options)) {
    const format = options.format ?? (/\.(jsonl|ndjson)$/i.test(name) ? 'jsonl' : 'json')
    const rows = jsonRows(rejoined([sample], text.rest), { ...options, format })
    return { header: undefined, hasTypes: true, rows, share }
  }

  if (options.sheet !== undefined) throw invalid('This file has no sheets. Leave out --sheet.')
  const found = await findDialect(sample, options, /\.(tsv|tab)$/i.test(name) ? '\t' : ',')
  if (found === undefined) throw empty
  const { dialect } = found
  const header = headerOf(found, options)
  const all = records(rejoined([linesFrom(sample, header.line)], text.rest), dialect, header.line)
  return {
    header: regularNames(header),
    hasTypes: false,
    delimiter: dialect.delimiter,
    rows: tableRows(all, header, dialect, options),
    share
  }
}

async function openAny(path: string, source: Source, options: ReadOptions): Promise<RowFile> {
  const { head, rest } = await peek(source.chunks, sampled)
  const start = Buffer.concat(head)
  const chunks = rejoined([start], rest)
  const latin = start.toString('latin1')
  const refusal = REFUSED_FORMATS.find(([magic]) => magic.test(latin))
  if (refusal !== undefined) throw invalid(refusal[1])
  const binary = BINARY_FORMATS.find(([magic]) => magic.test(latin))
  if (binary === undefined) return await openText(path, { ...source, chunks }, options)
  const open = await binary[1]()
  // These formats have their index at the end, so they cannot be read from a stream.
  return await open(source.isPlainFile ? path : await temporaryCopy(chunks), options)
}

/** `-` is standard input. A fault in a row is thrown when its turn comes, and gives its line. */
export async function openRows(path: string, options: ReadOptions = {}): Promise<RowFile> {
  const source = await openSource(path, options.signal)
  try {
    const file = await openAny(path, source, options)
    const { header } = file
    if (header !== undefined) for (const name of options.wanted ?? []) findColumn(header, name)
    return { ...file, rows: closing(file.rows, source) }
  } catch (error) {
    source.close()
    throw error
  }
}

async function* closing(rows: AsyncIterable<Row>, source: Source): AsyncGenerator<Row> {
  try {
    yield* rows
  } finally {
    source.close()
  }
}
