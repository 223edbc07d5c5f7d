import type { KeyEncoding, Tuple, ValueEncoding } from '../../api.js'
import { isRecord, isUint8Array, tagOf } from '../../built-ins.js'
import { invalid, messageOf } from '../../errors.js'
import { type Bytes, fromArray, fromText, toArray, toExactText } from './bytes.js'
import { type Loss, lossIn } from './json-loss.js'
import { decodeTuple, encodeTuple } from './tuple.js'

export interface Encoding<T = unknown> {
  /** `what` names the argument in an error. */
  encode: (value: unknown, what: string) => Bytes
  decode: (bytes: Bytes) => T
}

export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value)
  if (typeof value !== 'object') return `a ${typeof value}`
  if (isUint8Array(value)) return 'bytes'
  if (Array.isArray(value)) return 'an array'
  return isRecord(value) ? 'an object' : `an object of type ${tagOf(value)}`
}

export const UTF8: Encoding<string> = {
  encode(value, what) {
    if (typeof value !== 'string') {
      throw invalid(
        `The ${what} must be a string, not ${kindOf(value)}. For other types, use space(name, { keys, values }).`
      )
    }
    return fromText(value)
  },
  decode: reading('UTF-8 text', toExactText)
}

export const BYTES: Encoding<Uint8Array> = {
  encode(value, what) {
    if (!isUint8Array(value)) {
      throw invalid(`In this space the ${what} must be a Uint8Array, not ${kindOf(value)}.`)
    }
    return fromArray(value)
  },
  decode: toArray
}

function reading<T>(what: string, decode: (bytes: Bytes) => T): (bytes: Bytes) => T {
  return bytes => {
    try {
      return decode(bytes)
    } catch {
      throw invalid(
        `This space holds something that is not ${what}. Open it with the encodings that it was written with.`
      )
    }
  }
}

const TUPLE: Encoding<Tuple> = {
  encode(value, what) {
    if (!Array.isArray(value)) {
      throw invalid(`In this space the ${what} must be an array, not ${kindOf(value)}.`)
    }
    return encodeTuple(value as Tuple)
  },
  decode: reading('a tuple', decodeTuple)
}

const JSON_TEXT: Encoding = {
  encode(value, what) {
    let loss: Loss | undefined
    try {
      loss = lossIn(value)
      if (loss === undefined) return fromText(JSON.stringify(value))
    } catch (error) {
      throw invalid(`The ${what} cannot be written as JSON: ${messageOf(error)}`)
    }
    const subject = loss.path === '' ? 'it' : what + loss.path
    throw invalid(`The ${what} cannot be written as JSON: ${subject} is ${loss.what}`)
  },
  decode: reading('JSON', bytes => JSON.parse(toExactText(bytes)) as unknown)
}

export const KEY_ENCODINGS: Record<KeyEncoding, Encoding> = {
  utf8: UTF8,
  bytes: BYTES,
  tuple: TUPLE
}
export const VALUE_ENCODINGS: Record<ValueEncoding, Encoding> = {
  utf8: UTF8,
  bytes: BYTES,
  json: JSON_TEXT
}
