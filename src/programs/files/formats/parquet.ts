// Rows from a Parquet file, with hyparquet. It holds the columns of one row group at a time.
import { isUtf8 } from 'node:buffer'
import {
  type AsyncBuffer,
  asyncBufferFromFile,
  type ColumnData,
  type FileMetaData,
  parquetMetadataAsync,
  type ParquetParsers,
  parquetRead,
  parquetSchema,
  type SchemaElement
} from 'hyparquet'
import { compressors } from 'hyparquet-compressors'
import { isUint8Array } from '../../../built-ins.js'
import { invalid, messageOf, type RangemeshError } from '../../../errors.js'
import type { ReadOptions } from '../hints.js'
import { type Cell, Numeral, type Row, type RowFile } from '../row.js'

const DAY_MS = 86_400_000
const FLOAT_DIGITS = 9

type ToCell = (value: unknown) => Cell

function unreadable(error: unknown): RangemeshError {
  return invalid(
    `The Parquet file cannot be read (${messageOf(error)}). Use another copy, or save it as CSV.`
  )
}

/** A `Date` would drop what is finer than a millisecond. */
function moment(ticks: bigint, digits: number): string {
  const perSecond = 10n ** BigInt(digits)
  const part = ((ticks % perSecond) + perSecond) % perSecond
  const whole = new Date(Number((ticks - part) / perSecond) * 1000).toISOString().slice(0, -5)
  return part === 0n ? whole : `${whole}.${String(part).padStart(digits, '0')}`
}

const PARSERS: Partial<ParquetParsers> = {
  timestampFromMilliseconds: ticks => moment(ticks, 3),
  timestampFromMicroseconds: ticks => moment(ticks, 6),
  timestampFromNanoseconds: ticks => moment(ticks, 9),
  dateFromDays: days => new Date(days * DAY_MS).toISOString().split('T')[0]
}

function toCell(value: unknown): Cell {
  if (value === null || value === undefined || Number.isNaN(value)) return null
  if (typeof value === 'string' || typeof value === 'boolean') return value
  if (typeof value === 'bigint') return new Numeral(String(value))
  if (typeof value === 'number') {
    return Number.isFinite(value) ? new Numeral(String(value)) : String(value)
  }
  if (isUint8Array(value)) return Buffer.from(value).toString(isUtf8(value) ? 'utf8' : 'base64')
  if (Array.isArray(value)) return value.map(toCell)
  return new Map(Object.entries(value).map(([name, member]) => [name, toCell(member)]))
}

/** `unscaled` is a whole number, or its bytes in two's complement. */
function decimal(unscaled: unknown, scale: number): Cell {
  const whole = isUint8Array(unscaled)
    ? BigInt.asIntN(8 * unscaled.length, BigInt(`0x0${Buffer.from(unscaled).toString('hex')}`))
    : BigInt(unscaled as number | bigint)
  const digits = String(whole < 0n ? -whole : whole).padStart(scale + 1, '0')
  const text = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`
  return new Numeral(whole < 0n ? `-${text}` : text)
}

/** As a double, the float 0.1 is 0.10000000149011612. */
function shortestFloat(value: number): number {
  for (let digits = 6; digits < FLOAT_DIGITS; digits++) {
    const short = Number(value.toPrecision(digits))
    if (Math.fround(short) === value) return short
  }
  return Number(value.toPrecision(FLOAT_DIGITS))
}

/** For the values of a column that are not null. */
function converterFor(element: SchemaElement): ToCell {
  const { type, converted_type: converted, logical_type: logical, scale = 0 } = element
  if (converted === 'DECIMAL' && element.repetition_type !== 'REPEATED') {
    // hyparquet would round it to a double. Without the mark it hands over what is stored.
    element.converted_type = element.logical_type = undefined
    return value => decimal(value, scale)
  }
  const isUtc = logical?.type === 'TIMESTAMP' && logical.isAdjustedToUTC
  if (isUtc) return value => (typeof value === 'string' ? `${value}Z` : toCell(value))
  if (type !== 'FLOAT') return toCell
  return value => toCell(typeof value === 'number' ? shortestFloat(value) : value)
}

function* valuesIn(chunks: ColumnData[]): Generator<unknown, void> {
  for (const { columnData } of chunks.sort((a, b) => a.rowStart - b.rowStart)) yield* columnData
}

async function readGroup(
  file: AsyncBuffer,
  metadata: FileMetaData,
  [rowStart, rowEnd]: [number, number]
): Promise<Map<string, ColumnData[]>> {
  const columns = new Map<string, ColumnData[]>()
  const onChunk = (chunk: ColumnData): void => {
    if (!columns.has(chunk.columnName)) columns.set(chunk.columnName, [])
    columns.get(chunk.columnName)?.push(chunk)
  }
  const reading = { compressors, parsers: PARSERS, utf8: false }
  await parquetRead({ file, metadata, rowStart, rowEnd, onChunk, ...reading }).catch(error => {
    throw unreadable(error)
  })
  return columns
}

export async function openParquet(path: string, options: ReadOptions): Promise<RowFile> {
  if (options.sheet !== undefined) throw invalid('This file has no sheets. Leave out --sheet.')
  const file = await asyncBufferFromFile(path)
  const metadata = await parquetMetadataAsync(file).catch(error => {
    throw unreadable(error)
  })
  const elements = parquetSchema(metadata).children.map(({ element }) => element)
  const names = elements.map(({ name }) => name)
  const converters = elements.map(converterFor)
  let line = 0

  async function* rows(): AsyncGenerator<Row> {
    for (const group of metadata.row_groups) {
      const end = line + Number(group.num_rows)
      if (end === line) continue
      const chunks = await readGroup(file, metadata, [line, end])
      const columns = names.map(name => valuesIn(chunks.get(name) ?? []))
      while (line < end) {
        options.signal?.throwIfAborted()
        const cells = new Map<string, Cell>()
        columns.forEach((column, at) => {
          const { done, value } = column.next()
          if (done === true) throw unreadable(`the column ${JSON.stringify(names[at])} ends early`)
          cells.set(names[at], value === null || value === undefined ? null : converters[at](value))
        })
        yield { line: ++line, cells }
      }
    }
  }
  const share = (): number => line / Math.max(Number(metadata.num_rows), 1)
  return { header: names, hasTypes: true, rows: rows(), share }
}
