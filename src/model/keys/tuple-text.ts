// Tuples as JSON, for people and for other languages.
import type { TupleElement } from '../../api.js'
import { isDate } from '../../built-ins.js'
import { type Bytes, fromArray } from './bytes.js'
import { decodeTuple, isTuple } from './tuple.js'

/** JSON has no bigints, dates, bytes or infinities, so those are objects of one field. */
export type JsonElement =
  | string
  | number
  | boolean
  | { bigint: string }
  | { date: string }
  | { base64: string }
  | { number: string }

export function elementInJson(element: TupleElement): JsonElement {
  if (typeof element === 'bigint') return { bigint: String(element) }
  if (element === Infinity || element === -Infinity) return { number: String(element) }
  if (typeof element !== 'object') return element
  return isDate(element) ? { date: element.toJSON() } : { base64: btoa(fromArray(element)) }
}

/** Undefined unless `bytes` are just what some tuple is stored as. */
export function tupleText(bytes: Bytes): string | undefined {
  return isTuple(bytes) ? JSON.stringify(decodeTuple(bytes).map(elementInJson)) : undefined
}
