// Values as they are typed on a command line, and as they are printed there.

import { isDate, isUint8Array } from '../../built-ins.js'
import { isBlob } from '../../layers/blobs/source.js'
import type { Target, Value } from '../../layers/facts/api.js'
import { ObjectRef } from '../../layers/facts/object-ref.js'
import type { Spelling } from '../files/columns/column.js'
import { isAfter, isBefore, type Period } from '../files/columns/period.js'
import { holdsIsoDates, typedNumber, typedPeriod } from '../files/columns/typed-value.js'
import { printsBack } from '../files/numbers.js'

/** With a zero in front, digits are a code and not a number, as in an import. */
const NUMBER = /^-?((0|[1-9]\d*)(\.\d+)?|\.\d+)(e[-+]?\d+)?$|^-?Infinity$/i
const INTEGER = /^-?(0|[1-9]\d*)$/
const ISO_DATE = /^\d{4}(-\d\d(-\d\d(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:\d\d))?)?)?$/

/** For each type, the value that a text means, if any. */
const READERS = {
  boolean: text => (text === 'true' || text === 'false' ? text === 'true' : undefined),
  number: text => {
    // As a number, a long id would match its neighbour.
    const isRounded = INTEGER.test(text) && !printsBack(text)
    return NUMBER.test(text) && !isRounded && !Number.isNaN(Number(text)) ? Number(text) : undefined
  },
  bigint: text => (INTEGER.test(text) ? BigInt(text) : undefined),
  date: text => {
    if (!ISO_DATE.test(text) || Number.isNaN(Date.parse(text))) return undefined
    // Date takes February 30 for a day in March.
    const day = text.slice(0, '2024-12-31'.length)
    return new Date(day).toISOString().startsWith(day) ? new Date(text) : undefined
  }
} satisfies Record<string, (text: string) => Value | undefined>

export type TypeName = keyof typeof READERS | 'string'

/** One way to read what the user typed as the ends of a range. */
export interface Ends {
  low?: Value
  high?: Value
  /** For a range that is wider than what was asked. */
  has?: (value: Value) => boolean
}

type Read<T> = (text: string) => T | undefined
/** Gives nothing if an end is not of its type. */
type RangeReader = (from?: string, to?: string) => Ends | undefined

function endsBy<T>(read: Read<T>, readHigh = read) {
  return (from?: string, to?: string): { low?: T; high?: T } | undefined => {
    const low = from === undefined ? undefined : read(from)
    const high = to === undefined ? undefined : readHigh(to)
    const isRead =
      (low === undefined) === (from === undefined) && (high === undefined) === (to === undefined)
    return isRead ? { low, high } : undefined
  }
}

/** `--to 2012` takes in all of that year, and likewise for a month or a day. */
function lastMoment(text: string): Date | undefined {
  const date = READERS.date(text)
  if (date === undefined || text.includes('T')) return date
  const parts = text.split('-').length
  if (parts === 3) date.setUTCDate(date.getUTCDate() + 1)
  else date.setUTCMonth(date.getUTCMonth() + (parts === 2 ? 1 : 12))
  return new Date(date.getTime() - 1)
}

function isoEnds({ low, high }: { low?: Period; high?: Period }): Ends {
  return {
    low: low?.low,
    // To the end of its minute, since a time in UTC may sort out of turn.
    high: high && `${high.high.slice(0, '2024-12-31T23:59'.length)}~`,
    has: value =>
      !(low && isBefore(value as string, low)) && !(high && isAfter(value as string, high))
  }
}

/** For a relation that an import read in that spelling. Among dates, text must be asked for. */
export function readersFor(
  relation: string,
  spelling: Spelling | undefined,
  asked?: TypeName
): Record<TypeName, RangeReader> {
  return {
    boolean: endsBy(READERS.boolean),
    number: endsBy(text => {
      const hasMarks = /[,.' ]/.test(text) && spelling?.decimal !== undefined
      return hasMarks ? typedNumber(text, spelling)?.value : READERS.number(text)
    }),
    bigint: endsBy(READERS.bigint),
    date: endsBy(READERS.date, lastMoment),
    string: (low, high) => {
      if (!holdsIsoDates(spelling)) return { low, high }
      const periods = endsBy(text => typedPeriod(text, relation, spelling))(low, high)
      if (periods !== undefined) return isoEnds(periods)
      return asked === 'string' ? { low, high } : undefined
    }
  }
}

export function asText(value: Target): string {
  if (isBlob(value)) return `(${value.type}, ${value.size} bytes)`
  if (isDate(value)) return value.toISOString()
  return isUint8Array(value) ? Buffer.from(value).toString('base64') : String(value)
}

export function typeNameOf(value: ObjectRef | Value): string {
  if (value instanceof ObjectRef) return 'object'
  if (isDate(value)) return 'date'
  return isUint8Array(value) ? 'bytes' : typeof value
}

/** What JSON has no type for becomes an object that names the type. */
export function asJson(value: Target): unknown {
  if (isBlob(value)) return { blob: { size: value.size, type: value.type, sha256: value.sha256 } }
  if (typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value)) {
    return value
  }
  return { [typeNameOf(value)]: asText(value) }
}
