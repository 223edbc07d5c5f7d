import { invalid, RangemeshError } from '../../errors.js'
import { MAX_VALUE_BYTES } from '../../limits.js'
import { utf8Length } from '../../platform/system.js'
import type { Row } from './api.js'
import { type Coordinate, coordinatesOf, type Dimension } from './grid/grid.js'
import { MAX_ROW_DEPTH } from './limits.js'
import { indexKeyOf } from './storage/key-index.js'
import { isPlainObject, isScalar, nameOf, valueAt } from './values.js'

/** A row as it is stored, and where it belongs. */
export interface EncodedRow {
  text: string
  coordinates: Coordinate[]
  /** Its place in the index, if the table has a key. */
  key?: string
}

/**
 * Refuses whatever JSON would change in silence, so that a row comes back as it went in. `subject`
 * names the row.
 */
export function encodeRow(
  row: unknown,
  dimensions: readonly Dimension[],
  subject: string,
  key?: readonly string[]
): EncodedRow {
  if (!isPlainObject(row)) {
    throw invalid(`${subject} is ${nameOf(row)}. A row is an object, such as { delay: 5 }.`)
  }
  for (const column in row) {
    const fault = row[column] === undefined ? undefined : faultIn(row[column], 1)
    if (fault !== undefined) {
      throw invalid(
        `${subject} has ${fault} in ${JSON.stringify(column)}. Use strings, finite numbers, booleans, null, and arrays or objects of those.`
      )
    }
  }
  if (typeof row.toJSON === 'function') {
    throw invalid(`${subject} has a toJSON method. Insert what that returns.`)
  }
  for (const { column } of dimensions) {
    const value = valueAt(row as Row, column)
    if (value !== null && !isScalar(value)) {
      throw invalid(
        `${subject} has ${nameOf(value)} in ${JSON.stringify(column)}, which is in the grid. Use a string, a number, a boolean or null there.`
      )
    }
  }
  const text = JSON.stringify(row)
  if (text.length * 3 > MAX_VALUE_BYTES && utf8Length(text) > MAX_VALUE_BYTES) {
    throw new RangemeshError(
      'TOO_LARGE',
      `${subject} takes ${utf8Length(text)} bytes as JSON, and a row may take ${MAX_VALUE_BYTES}. Split it into several rows.`
    )
  }
  // From the text, as readers will: a getter or a hidden property could say something else, and the
  // row would be lost.
  const stored = decodeRow(text)
  return {
    text,
    coordinates: coordinatesOf(stored, dimensions),
    key: key && indexKeyOf(stored, key, subject)
  }
}

export function decodeRow(text: string): Row {
  return JSON.parse(text) as Row
}

function faultIn(value: unknown, depth: number): string | undefined {
  if (value === null || isScalar(value)) return undefined
  if (depth > MAX_ROW_DEPTH) {
    return `a value that contains itself or is nested over ${MAX_ROW_DEPTH} deep`
  }
  if (Array.isArray(value)) return faultAmong(value, depth)
  if (!isPlainObject(value)) return nameOf(value)
  if (typeof value.toJSON === 'function') return 'an object with a toJSON method'
  const members = Object.values(value).filter(member => member !== undefined)
  return faultAmong(members, depth)
}

function faultAmong(members: unknown[], depth: number): string | undefined {
  for (const member of members) {
    const fault = faultIn(member, depth + 1)
    if (fault !== undefined) return fault
  }
}
