// Tells the header of a table from the titles above it and the rows below it.
import { readDate } from './dates.js'
import type { ReadOptions } from './hints.js'
import { meansMissing, readNumber } from './numbers.js'
import type { CsvRecord } from './records.js'
import { badLine, fold } from './row.js'

export const SAMPLE_RECORDS = 200
const MAX_TITLE_RECORDS = 30
/** Titles as wide as the table. */
const MAX_WIDE_TITLES = 4
const MAX_UNIT_CHARS = 12

/** Words that are common in the names of columns, and rare in their cells. */
const COLUMN_WORDS = new Set(
  `account address age amount author balance brand category city class code color colour comment
  company cost count country currency customer date day department description email field gender
  group height id item key kind label lat latitude location lon longitude month name no note notes
  number order phone population price product qty quantity rate region revenue role sales score sex
  size sku state status street surname time timestamp title town type unit url user value weight
  year zip`.split(/\s+/)
)
const TITLE = /^#|:$|\b(report|export(ed)?|generated|created|printed|summary|overview|source)\b/i

/** The first records of a file that are not blank. */
export interface Top {
  titles: CsvRecord[]
  /** The header, and the rows below it. */
  table: CsvRecord[]
}

export interface Header {
  line: number
  /** The name of each cell of a row, made up where the header has none. */
  names: string[]
  /** Whether every row has that column. One without a name is only there where it is filled. */
  isRegular: boolean[]
  /** A line below the header that holds only units. */
  unitsLine: number | undefined
  /** Nothing shows that this line is names rather than data. */
  isInDoubt: boolean
}

export function isBlank(cells: readonly string[]): boolean {
  return cells.every(cell => cell.trim() === '')
}

/** The number of cells up to the last that is filled. */
export function filledWidth(cells: readonly string[]): number {
  return cells.findLastIndex(cell => cell.trim() !== '') + 1
}

function filled({ cells }: CsvRecord): string[] {
  return cells.map(cell => cell.trim()).filter(cell => cell !== '')
}

function isNumber(cell: string): boolean {
  return /^-?\d+([.,]\d+)?$/.test(cell.trim())
}

function isValue(cell: string): boolean {
  const text = cell.trim()
  return (readNumber(text, '.') ?? readNumber(text, ',') ?? readDate(text)) !== undefined
}

function isWord(cell = ''): boolean {
  return cell.trim() !== '' && !meansMissing(cell.trim()) && !isValue(cell)
}

function isYear(cell = ''): boolean {
  return /^(1[89]|2[01])\d\d$/.test(cell.trim())
}

/** How many of the columns that the command knows of are in the record. */
export function namedIn({ cells }: CsvRecord, { wanted = [], expected = [] }: ReadOptions): number {
  const names = new Set(cells.map(fold))
  // What the user named counts for more than all that is only expected.
  const count = (known: readonly string[]): number => known.filter(n => names.has(fold(n))).length
  return count(wanted) * (expected.length + 1) + count(expected)
}

/** The share of a record's words that are usual names of columns. */
function nameShare(record: CsvRecord): number {
  const words = filled(record).filter(cell => !isValue(cell))
  const usual = words.filter(cell => {
    const parts = fold(cell.replace(/(?<=[a-z])(?=[A-Z])|\(.*/g, ' ')).split(/[ _.-]+/)
    return parts.length <= 3 && COLUMN_WORDS.has(parts[parts.length - 1])
  })
  return usual.length / Math.max(words.length, 1)
}

/** For each cell of a record, whether the rows below hold numbers or dates there. */
function valueColumns({ cells }: CsvRecord, below: readonly CsvRecord[]): boolean[] {
  const rows = below.slice(0, MAX_TITLE_RECORDS)
  return cells.map((_, at) => {
    const values = rows.filter(row => isValue(row.cells[at] ?? '')).length
    return values > rows.filter(row => isWord(row.cells[at])).length
  })
}

/** The number of its words that stand above numbers or dates. */
function contrast(record: CsvRecord, below: readonly CsvRecord[]): number {
  return valueColumns(record, below).filter((is, at) => is && isWord(record.cells[at])).length
}

/** As in `country,2022,2023`: years in even steps, above cells that are no years. */
function hasYearsForNames(record: CsvRecord, below: readonly CsvRecord[]): boolean {
  const numbers = record.cells.filter(isNumber)
  const steps = new Set(numbers.slice(1).map((year, at) => Number(year) - Number(numbers[at])))
  const areYearsBelow = record.cells.every(
    (cell, at) => !isNumber(cell) || below.every(row => isYear(row.cells[at]))
  )
  const isSeries = steps.size > 0 && [...steps].every(step => step !== 0 && Math.abs(step) <= 10)
  return numbers.every(isYear) && isSeries && (below.length === 0 || !areYearsBelow)
}

function looksLikeData(record: CsvRecord, below: readonly CsvRecord[]): boolean {
  if (!record.cells.some(isNumber) || hasYearsForNames(record, below)) return false
  const hasNamesBelow = below.slice(0, 3).some(row => nameShare(row) > 0.5)
  return nameShare(record) <= 0.5 || hasNamesBelow
}

function isInLowerCase(record: CsvRecord): boolean {
  return filled(record).every(cell => /^\p{Ll}[\p{Ll}\d_]*$/u.test(cell))
}

/** Whether `lower` is the header, and `upper` a title that only happens to be as wide. */
function isHeaderBelow(upper: CsvRecord, lower: CsvRecord, below: readonly CsvRecord[]): boolean {
  const names = filled(lower)
  const areDistinct = new Set(names).size === names.length
  const isFull = names.length >= filledWidth(lower.cells) - 1 && names.length > 1
  if (below.length === 0 || !areDistinct || !isFull) return false
  if (names.some(isValue) && !hasYearsForNames(lower, below)) return false
  const isTitle = filled(upper).some(cell => TITLE.test(cell))
  const hasGaps = filled(upper).length < names.length
  // One empty cell at the start is how a header stands above an index.
  const isIndexed = upper.cells[0].trim() === '' && filled(upper).length === names.length - 1
  const words = contrast(lower, below)
  if (words > 0 && hasGaps && !isIndexed && nameShare(upper) <= nameShare(lower)) return true
  if (nameShare(lower) > 0.5) return nameShare(upper) <= 0.5 && nameShare(below[0]) <= 0.5
  if (isTitle && nameShare(upper) <= 0.5 && (words > 0 || names.some(isYear))) return true
  const standsOut = isInLowerCase(lower) && ![upper, ...below].some(isInLowerCase)
  return standsOut && nameShare(upper) === 0 && (isTitle || words > 0)
}

/** Whether `upper` is a header that names too few columns, and `lower` the first row. */
function isHeaderAbove(upper: CsvRecord, lower: CsvRecord, below: readonly CsvRecord[]): boolean {
  if (upper.line !== lower.line - 1 || isHeaderBelow(upper, lower, below)) return false
  const width = filledWidth(lower.cells)
  if (filledWidth(upper.cells) > width / 2) return true
  if (upper.cells.length < width || filled(upper).some(cell => TITLE.test(cell))) return false
  if (contrast(lower, below) > 0) return false
  const hasNames = nameShare(upper) > 0.5 || (filled(upper).length > 1 && isInLowerCase(upper))
  const isAboveData = filled(upper).length > 1 && looksLikeData(lower, below)
  return isAboveData || (hasNames && nameShare(lower) === 0 && !hasYearsForNames(lower, below))
}

function commonest(numbers: readonly number[]): number {
  const counts = new Map<number, number>()
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1)
  return [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0][0]
}

/**
 * The header is the first record that is as wide as the table, unless the one above or below it is
 * clearly more like a header. A title is mostly narrower, though it may be padded with empty cells.
 */
function headerByShape(sample: readonly CsvRecord[]): number {
  const width = commonest(sample.map(({ cells }) => filledWidth(cells)))
  const top = sample.slice(0, MAX_TITLE_RECORDS)
  const wide = top.findIndex(({ cells }) => filledWidth(cells) >= width)
  if (wide < 0) return 0
  if (wide > 0 && isHeaderAbove(top[wide - 1], top[wide], sample.slice(wide + 1))) return wide - 1
  for (let at = wide + 1; at < Math.min(top.length, wide + 1 + MAX_WIDE_TITLES); at++) {
    const below = sample.slice(at + 1)
    if (top.slice(wide, at).every(title => isHeaderBelow(title, top[at], below))) return at
  }
  return wide
}

/** `sample` is the first records that are not blank. */
export function headerAt(sample: readonly CsvRecord[], options: ReadOptions): number {
  if (options.headerLine !== undefined || options.columns !== undefined) return 0
  const byShape = headerByShape(sample)
  const named = sample.slice(0, MAX_TITLE_RECORDS).map(record => namedIn(record, options))
  const most = Math.max(...named)
  return named[byShape] === most ? byShape : named.indexOf(most)
}

/** As in `,kg,EUR`: short words above the numbers, and nothing above the text. */
function isUnits(record: CsvRecord, below: readonly CsvRecord[]): boolean {
  const holdsValues = valueColumns(record, below)
  const isUnit = (cell: string, at: number): boolean =>
    holdsValues[at] && cell.length <= MAX_UNIT_CHARS && !isValue(cell)
  const hasTextColumn = holdsValues.some((is, at) => !is && isWord(below[0]?.cells[at]))
  const areInBrackets = filled(record).every(cell => /^[[(].*[\])]$/.test(cell))
  return (
    (hasTextColumn || areInBrackets) &&
    record.cells.some(isWord) &&
    record.cells.every((cell, at) => cell.trim() === '' || isUnit(cell.trim(), at))
  )
}

/** Stops at a header that is surely data, and returns whether it may be. */
function checkGuess({ titles, table: [header, ...below] }: Top, options: ReadOptions): boolean {
  const { wanted = [], notice } = options
  const isNamed = namedIn(header, options) > 0
  if (!isNamed && looksLikeData(header, below)) {
    throw badLine(
      header.line,
      `this looks like data, not like the names of columns${wanted.length > 0 ? `, and no line above has ${JSON.stringify(wanted[0])}` : ''}: ${header.cells.join(', ').slice(0, 500)}. Say where the header is with --header-line, or name the columns with --columns.`
    )
  }
  const isAboveValues = contrast(header, below) > 0 && below[0].cells.some(isValue)
  const isSure = isAboveValues || nameShare(header) > 0.5
  if (titles.length > 0) {
    notice?.(
      `The header is taken from line ${header.line}, and what stands above it is left out. If that is wrong, give --header-line.`
    )
  }
  return titles.length === 0 && !isNamed && (!isSure || header.cells.some(isValue))
}

export function headerOf(top: Top, options: ReadOptions): Header {
  const { columns, headerLine } = options
  const [{ line, cells }, ...below] = top.table
  const isInDoubt = columns === undefined && headerLine === undefined && checkGuess(top, options)
  const names = columns ?? cells.map((cell, at) => cell.trim() || `column ${at + 1}`)
  const seen = new Set<string>()
  const repeated = names.find(name => seen.size === seen.add(name).size)
  if (repeated !== undefined) {
    throw badLine(
      line,
      `two columns are named ${JSON.stringify(repeated)}. Rename one or, if this is not the header, give --header-line.`
    )
  }
  if (columns !== undefined) {
    return { line, names, isRegular: names.map(() => true), unitsLine: undefined, isInDoubt }
  }
  const hasUnits =
    options.keepTotals !== true && below.length > 1 && isUnits(below[0], below.slice(1))
  return {
    line,
    names,
    isRegular: names.map((_, at) => top.table.some(row => (row.cells[at] ?? '').trim() !== '')),
    isInDoubt,
    unitsLine: hasUnits ? below[0].line : undefined
  }
}
