// Finds the delimiter of a table from its first lines.
import { invalid } from '../../errors.js'
import { headerAt, isBlank, namedIn, SAMPLE_RECORDS, type Top } from './header.js'
import type { ReadOptions } from './hints.js'
import { type CsvRecord, type Dialect, records } from './records.js'
import { badLine } from './row.js'

const DELIMITERS = [',', ';', '\t', '|']

interface Reading extends Top {
  dialect: Dialect
  named: number
  fit: number
}

export function linesFrom(text: string, line: number): string {
  const lineEnd = /\r\n?|\n/g
  for (let at = 1; at < line; at++) if (lineEnd.exec(text) === null) return ''
  return text.slice(lineEnd.lastIndex)
}

async function sampleRecords(text: string, dialect: Dialect, line: number): Promise<CsvRecord[]> {
  const sample: CsvRecord[] = []
  try {
    for await (const record of records([linesFrom(text, line)], dialect, line)) {
      if (!isBlank(record.cells) && sample.push(record) === SAMPLE_RECORDS) break
    }
  } catch {
    // The sample may end inside quotes, or be read with the wrong delimiter. A real fault is met
    // again later.
  }
  return sample
}

async function read(
  text: string,
  delimiter: string,
  options: ReadOptions,
  line: number
): Promise<Reading | undefined> {
  const sample = await sampleRecords(text, { delimiter, padded: false }, line)
  if (sample.length === 0) return undefined
  const at = headerAt(sample, options)
  const { cells } = sample[at]
  const looksPadded =
    cells.length > 1 && delimiter !== '\t' && cells.slice(1).every(cell => cell.startsWith(' '))
  // A quote after the padding opens a cell, which may leave nothing that can be read.
  const trimmed = looksPadded
    ? await sampleRecords(text, { delimiter, padded: true }, sample[at].line)
    : []
  const dialect = { delimiter, padded: trimmed.length > 0 }
  const table = dialect.padded ? trimmed : sample.slice(at)
  const width = options.columns?.length ?? table[0].cells.length
  const fitting = table.filter(record => record.cells.length === width).length
  return {
    dialect,
    titles: sample.slice(0, at),
    table,
    named: namedIn(table[0], options),
    fit: width < 2 ? 0 : fitting / sample.length
  }
}

function refuseTie(best: Reading, second: Reading): void {
  const isTie = second.named === best.named && second.fit === best.fit && best.fit > 0
  if (!isTie) return
  const [one, other] = [best, second].map(({ dialect }) => JSON.stringify(dialect.delimiter))
  throw invalid(
    `Either ${one} or ${other} could stand between the cells. Say which with --delimiter.`
  )
}

/** Returns nothing for blank text. */
export async function findDialect(
  text: string,
  options: ReadOptions,
  usual: string
): Promise<Reading | undefined> {
  // Excel reads the delimiter from such a first line.
  const declared = /^"?sep=(.)"?[\r\n]/i.exec(text)?.[1]
  const given = options.delimiter ?? declared ?? (options.format === 'tsv' ? '\t' : undefined)
  const line = options.headerLine ?? (declared === undefined ? 1 : 2)
  const delimiters = given === undefined ? [...new Set([usual, ...DELIMITERS])] : [given]
  const readings = await Promise.all(
    delimiters.map(async delimiter => await read(text, delimiter, options, line))
  )
  const [best, second] = readings
    .filter(reading => reading !== undefined)
    .sort((a, b) => b.named - a.named || b.fit - a.fit)
  if (best === undefined) {
    if (options.headerLine !== undefined) {
      throw invalid(`There is no header at line ${line}. Check --header-line.`)
    }
    if (/^[\s,;|]*$/.test(linesFrom(text, line))) return undefined
    throw badLine(
      line,
      'a quote (") opens a cell and is never closed. If the header is further down, give --header-line.'
    )
  }
  if (second !== undefined) refuseTie(best, second)
  return best
}
