import { tagOf } from '../../built-ins.js'
import { hidesContents } from '../../model/keys/json-loss.js'
import type { Row, Scalar, Value, ValueType } from './api.js'

/** A missing value is `null`, whether the row says so or lacks the column. */
export function valueAt(row: Row, column: string): Value {
  return Object.hasOwn(row, column) ? (row[column] ?? null) : null
}

export function isScalar(value: unknown): value is Scalar {
  return (
    typeof value === 'string' ||
    typeof value === 'boolean' ||
    (typeof value === 'number' && Number.isFinite(value))
  )
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (tagOf(value) !== 'Object') return false
  // An object that shows no member would pass for `{}`: an empty row, or a match for every row.
  const object = value as object
  return !hidesContents(object) || Object.keys(object).length > 0
}

export function typeOf(value: NonNullable<Value>): ValueType {
  if (typeof value === 'string') return 'text'
  if (typeof value === 'number') return 'number'
  return typeof value === 'boolean' ? 'boolean' : 'nested'
}

function rank(value: Scalar | null): number {
  if (value === null) return 0
  if (typeof value === 'boolean') return 1
  return typeof value === 'number' ? 2 : 3
}

/** The order of a scale: missing values, then booleans, numbers and text. */
export function compareValues(a: Scalar | null, b: Scalar | null): number {
  if (a === null || b === null || typeof a !== typeof b) return rank(a) - rank(b)
  if (a < b) return -1
  return a > b ? 1 : 0
}

/** The row with only those of `columns` that it has. */
export function pick(row: Row, columns: readonly string[]): Row {
  return Object.fromEntries(
    columns.filter(column => Object.hasOwn(row, column)).map(column => [column, row[column]])
  )
}

/** What a user passed, in a few words for an error message. */
export function nameOf(value: unknown): string {
  if (typeof value === 'number' || value === null || value === undefined) return String(value)
  if (Array.isArray(value)) return 'an array'
  if (typeof value !== 'object') return `a ${typeof value}`
  if (isPlainObject(value)) return 'an object'
  return tagOf(value) === 'Object' ? 'an object that shows no property' : `a ${tagOf(value)}`
}
