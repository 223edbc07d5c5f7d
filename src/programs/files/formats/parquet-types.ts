// The cell for a value of each of Parquet's simple types. hyparquet's own conversions round
// decimals and long numbers, drop time zones, and leave times of day as counts.
import { isUtf8 } from 'node:buffer'
import type { SchemaElement } from 'hyparquet'
import { isUint8Array } from '../../../built-ins.js'
import { parseJson } from '../json.js'
import { type Cell, Numeral } from '../row.js'
import { clock, isoDay, isoMoment } from './iso-time.js'

export type ToCell = (value: unknown) => Cell

const FLOAT_DIGITS = 9
const UNIT_DIGITS = { MILLIS: 3, MICROS: 6, NANOS: 9 }
/** DuckDB and PostgreSQL write an infinite date or time as the end of its integer's range. */
const ENDLESS_DAYS = 2n ** 31n - 1n
const ENDLESS_TICKS = 2n ** 63n - 1n

/** The types that hyparquet converts without loss. */
export const LEFT_TO_LIBRARY = /^(INTEGER|U?INT_\d+|UUID|FLOAT16|GEOMETRY|GEOGRAPHY)$/

const utf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** A file has the logical type, the older converted type, or both. */
export function typeName({ logical_type: logical, converted_type, type }: SchemaElement): string {
  // For want of a logical type for intervals, some writers give them the one for nulls.
  if (converted_type === 'INTERVAL') return converted_type
  const unknown = logical && `number ${Object.keys(logical).join().replace('field_', '')}`
  return logical?.type ?? converted_type ?? unknown ?? type ?? 'group'
}

export function plain(value: unknown): Cell {
  if (value === null || Number.isNaN(value)) return null
  if (typeof value === 'string' || typeof value === 'boolean') return value
  if (typeof value === 'bigint') return new Numeral(String(value))
  if (typeof value === 'number') {
    return Number.isFinite(value) ? new Numeral(String(value)) : String(value)
  }
  if (Array.isArray(value)) return value.map(plain)
  return new Map(Object.entries(value as object).map(([name, member]) => [name, plain(member)]))
}

export function text(bytes: unknown): string {
  return utf8.decode(bytes as Uint8Array)
}

/** Old writers do not mark their text. From the first value that is none, all come in base64. */
function textOrBase64(): ToCell {
  let isText = true
  return value => {
    isText &&= isUtf8(value as Uint8Array)
    return Buffer.from(value as Uint8Array).toString(isText ? 'utf8' : 'base64')
  }
}

/** `unscaled` is a whole number, or its bytes in two's complement. */
export function decimal(unscaled: unknown, scale: number): Numeral {
  const whole = isUint8Array(unscaled)
    ? BigInt.asIntN(8 * unscaled.length, BigInt(`0x0${Buffer.from(unscaled).toString('hex')}`))
    : BigInt(unscaled as number | bigint)
  const digits = String(whole < 0n ? -whole : whole).padStart(scale + 1, '0')
  const text = scale === 0 ? digits : `${digits.slice(0, -scale)}.${digits.slice(-scale)}`
  return new Numeral(whole < 0n ? `-${text}` : text)
}

/** `Math.f16round`, which Node 20 lacks. */
function roundToHalf(value: number): number {
  const step = 2 ** (Math.max(Math.floor(Math.log2(Math.abs(value))), -14) - 10)
  return Math.round(value / step) * step
}

/** As a double, the float 0.1 is 0.10000000149011612. A float of this kind holds `least` digits. */
function shortFloat(least: number, round: (value: number) => number): ToCell {
  return stored => {
    const value = stored as number
    if (Number.isSafeInteger(value) && Math.abs(value) <= 2 ** 24) return plain(value)
    for (let digits = least; digits < FLOAT_DIGITS; digits++) {
      const short = Number(value.toPrecision(digits))
      if (round(short) === value) return plain(short)
    }
    return plain(Number(value.toPrecision(FLOAT_DIGITS)))
  }
}

export const float = shortFloat(6, Math.fround)

function endless(count: bigint, end: bigint): string | undefined {
  if (count >= end) return 'infinity'
  return count <= -end ? '-infinity' : undefined
}

export function day(days: unknown): string {
  return endless(BigInt(days as number), ENDLESS_DAYS) ?? isoDay(days as number)
}

export function timestamp(ticks: bigint, digits: number, zone: 'Z' | ''): string {
  return endless(ticks, ENDLESS_TICKS) ?? isoMoment(ticks, digits) + zone
}

/** The older types have no flag for the zone, and are all in UTC. */
function timeOrTimestamp({ logical_type: logical, converted_type }: SchemaElement): ToCell {
  const isLogical = logical?.type === 'TIME' || logical?.type === 'TIMESTAMP'
  const [type, unit] = isLogical ? [logical.type, logical.unit] : converted_type!.split('_')
  const digits = UNIT_DIGITS[unit as keyof typeof UNIT_DIGITS]
  const zone = !isLogical || logical.isAdjustedToUTC ? 'Z' : ''
  if (type === 'TIME') return ticks => clock(BigInt(ticks as number | bigint), digits) + zone
  return ticks => timestamp(ticks as bigint, digits, zone)
}

/** Months, days and milliseconds, as a duration of ISO 8601. */
function interval(stored: unknown): string {
  const bytes = Buffer.from(stored as Uint8Array)
  const [months, days, ms] = [0, 4, 8].map(at => bytes.readUInt32LE(at))
  const part = (count: number, unit: string): string => (count === 0 ? '' : `${count}${unit}`)
  const date = part(Math.floor(months / 12), 'Y') + part(months % 12, 'M') + part(days, 'D')
  const time =
    part(Math.floor(ms / 3_600_000), 'H') +
    part(Math.floor(ms / 60_000) % 60, 'M') +
    part((ms % 60_000) / 1000, 'S')
  return date + time === '' ? 'PT0S' : `P${date}${time && 'T'}${time}`
}

/** For the values that are not null. Nothing for a type that is not read. */
export function simpleConverter(element: SchemaElement): ToCell | undefined {
  const { logical_type: logical, scale = 0 } = element
  const type = typeName(element)
  switch (type) {
    case 'BOOLEAN':
    case 'INT32':
    case 'INT64':
    case 'DOUBLE':
    case 'NULL':
      return plain
    case 'BYTE_ARRAY':
    case 'FIXED_LEN_BYTE_ARRAY':
      return textOrBase64()
    case 'STRING':
    case 'UTF8':
    case 'ENUM':
      return text
    case 'JSON':
      return bytes => parseJson(text(bytes))
    case 'FLOAT':
      return float
    case 'FLOAT16':
      return shortFloat(3, roundToHalf)
    case 'DECIMAL':
      return value => decimal(value, logical?.type === 'DECIMAL' ? logical.scale : scale)
    case 'DATE':
      return day
    case 'TIME':
    case 'TIME_MILLIS':
    case 'TIME_MICROS':
    case 'TIMESTAMP':
    case 'TIMESTAMP_MILLIS':
    case 'TIMESTAMP_MICROS':
      return timeOrTimestamp(element)
    case 'INT96':
      // It has no flag for the zone either. Spark and Hive, which still write it, mean UTC.
      return ticks => `${isoMoment(ticks as bigint, UNIT_DIGITS.NANOS)}Z`
    case 'INTERVAL':
      return interval
    default:
      return LEFT_TO_LIBRARY.test(type) ? plain : undefined
  }
}
