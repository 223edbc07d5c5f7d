// Finds the delimiter and the header of a table from its first lines.
import { invalid } from '../../errors.js'
import type { Hints } from './hints.js'
import { type CsvRecord, type Dialect, records } from './records.js'
import { badLine, fold } from './row.js'

const DELIMITERS = [',', ';', '\t', '|']
const SAMPLE_RECORDS = 200
const MAX_TITLE_RECORDS = 30

export interface Header extends CsvRecord {
  dialect: Dialect
  titles: CsvRecord[]
}

interface Reading {
  header: Header
  named: number
  fit: number
}

export function isBlank(cells: readonly string[]): boolean {
  return cells.every(cell => cell.trim() === '')
}

/** The number of cells up to the last that is filled. */
export function filledWidth(cells: readonly string[]): number {
  return cells.findLastIndex(cell => cell.trim() !== '') + 1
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

function commonest(numbers: readonly number[]): number {
  const counts = new Map<number, number>()
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1)
  return [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0][0]
}

/**
 * The header is the first record that is as wide as the table. A title is narrower, though it may
 * be padded with empty cells.
 */
function headerAt(sample: readonly CsvRecord[], named: (record: CsvRecord) => number): number {
  const width = commonest(sample.map(({ cells }) => filledWidth(cells)))
  const top = sample.slice(0, MAX_TITLE_RECORDS)
  let wide = top.findIndex(({ cells }) => filledWidth(cells) >= width)
  // Nearly as wide and right above the rows: that is a header, and the rows have too many cells.
  if (wide > 0) {
    const above = top[wide - 1]
    if (filledWidth(above.cells) > width / 2 && above.line === top[wide].line - 1) wide--
  }
  const most = Math.max(...top.map(named))
  if (most === 0 || (wide >= 0 && named(top[wide]) === most)) return Math.max(0, wide)
  return top.findIndex(record => named(record) === most)
}

async function read(
  text: string,
  delimiter: string,
  hints: Hints,
  wanted: readonly string[],
  line: number
): Promise<Reading | undefined> {
  const sample = await sampleRecords(text, { delimiter, padded: false }, line)
  if (sample.length === 0) return undefined
  const named = ({ cells }: CsvRecord): number =>
    wanted.filter(name => cells.some(cell => fold(cell) === fold(name))).length
  const at =
    hints.headerLine === undefined && hints.columns === undefined ? headerAt(sample, named) : 0
  const { cells } = sample[at]
  const looksPadded =
    cells.length > 1 && delimiter !== '\t' && cells.slice(1).every(cell => cell.startsWith(' '))
  // A quote after the padding opens a cell, which may leave nothing that can be read.
  const trimmed = looksPadded
    ? await sampleRecords(text, { delimiter, padded: true }, sample[at].line)
    : []
  const dialect = { delimiter, padded: trimmed.length > 0 }
  const [first, ...body] = dialect.padded ? trimmed : sample.slice(at)
  const header = { ...first, dialect, titles: sample.slice(0, at) }
  const width = hints.columns?.length ?? first.cells.length
  const fitting = [first, ...body].filter(record => record.cells.length === width).length
  return { header, named: named(first), fit: width < 2 ? 0 : fitting / sample.length }
}

function refuseTie(best: Reading, second: Reading): void {
  const isTie = second.named === best.named && second.fit === best.fit && best.fit > 0
  if (!isTie) return
  const [one, other] = [best, second].map(({ header }) => JSON.stringify(header.dialect.delimiter))
  throw invalid(
    `Either ${one} or ${other} could stand between the cells. Say which with --delimiter.`
  )
}

function isNumber(cell: string): boolean {
  return /^-?\d+([.,]\d+)?$/.test(cell.trim())
}

/**
 * `wanted` are columns that the command was told of, which tell a header from a title. Returns
 * nothing for blank text.
 */
export async function findHeader(
  text: string,
  hints: Hints,
  wanted: readonly string[],
  usual: string
): Promise<Header | undefined> {
  // Excel reads the delimiter from such a first line.
  const declared = /^"?sep=(.)"?[\r\n]/i.exec(text)?.[1]
  const given = hints.delimiter ?? declared ?? (hints.format === 'tsv' ? '\t' : undefined)
  const line = hints.headerLine ?? (declared === undefined ? 1 : 2)
  const delimiters = given === undefined ? [...new Set([usual, ...DELIMITERS])] : [given]
  const readings = await Promise.all(
    delimiters.map(async delimiter => await read(text, delimiter, hints, wanted, line))
  )
  const [best, second] = readings
    .filter(reading => reading !== undefined)
    .sort((a, b) => b.named - a.named || b.fit - a.fit)
  if (best === undefined) {
    if (hints.headerLine !== undefined) {
      throw invalid(`There is no header at line ${line}. Check --header-line.`)
    }
    if (/^[\s,;|]*$/.test(linesFrom(text, line))) return undefined
    throw badLine(
      line,
      'a quote (") opens a cell and is never closed. If the header is further down, give --header-line.'
    )
  }
  if (second !== undefined) refuseTie(best, second)
  const { header } = best
  const isGuess = best.named === 0 && hints.headerLine === undefined && hints.columns === undefined
  if (isGuess && header.cells.some(isNumber)) {
    throw badLine(
      header.line,
      `this looks like data, not like the names of columns${wanted.length > 0 ? `, and no line above has ${JSON.stringify(wanted[0])}` : ''}: ${header.cells.join(', ').slice(0, 500)}. Say where the header is with --header-line, or name the columns with --columns.`
    )
  }
  return header
}
