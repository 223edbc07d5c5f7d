// Keys and values may be any bytes, and a program does not know how another encoded them. These
// are the ways to write them as text, for `--keys` and `--values` and their like.
import * as v from 'valibot'
import type { TupleElement } from '../api.js'
import { invalid } from '../errors.js'
import { fromArray, fromText, toText } from '../model/keys/bytes.js'
import { type Encoding, KEY_ENCODINGS } from '../model/keys/encodings.js'
import { elementInJson, type JsonElement } from '../model/keys/tuple-text.js'
import { quoted } from './safe-text.js'

/** Text; or bytes, where they are not UTF-8; or the elements of a tuple, as JSON has them. */
export type Spelled = string | Buffer | JsonElement[]

const Base64 = v.pipe(v.string(), v.base64())
export const ElementShape = v.union([
  v.string(),
  v.number(),
  v.boolean(),
  v.strictObject({ bigint: v.pipe(v.string(), v.regex(/^-?\d+$/)) }),
  v.strictObject({ date: v.pipe(v.string(), v.check(isIsoTime)) }),
  v.strictObject({ base64: Base64 }),
  v.strictObject({ number: v.picklist(['Infinity', '-Infinity']) })
])

/** A day, or a time with its zone. `Date` would take February 30 for a day of March. */
function isIsoTime(text: string): boolean {
  const [, day] = /^([+-]?\d{4,6}-\d\d-\d\d)(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? []
  return !Number.isNaN(Date.parse(text)) && new Date(day).toJSON()?.startsWith(day)
}

function fromElement(element: JsonElement): TupleElement {
  if (typeof element !== 'object') return element
  if ('bigint' in element) return BigInt(element.bigint)
  if ('date' in element) return new Date(element.date)
  return 'number' in element ? Number(element.number) : Buffer.from(element.base64, 'base64')
}

function parsed(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

const UTF8: Encoding<Spelled> = {
  encode: data => (typeof data === 'string' ? fromText(data) : fromArray(data as Buffer)),
  decode(bytes) {
    const text = toText(bytes)
    const isText = !text.includes('\ufffd') || fromText(text) === bytes
    return isText ? text : Buffer.from(bytes, 'latin1')
  }
}

const BASE64: Encoding<Spelled> = {
  encode(data, what) {
    // The base64 command breaks its lines.
    const text = String(data).replace(/\s/g, '')
    if (v.is(Base64, text)) return Buffer.from(text, 'base64').toString('latin1')
    throw invalid(`The ${what} must be base64, such as /wA=, not ${quoted(String(data))}.`)
  },
  decode: bytes => Buffer.from(bytes, 'latin1').toString('base64')
}

/** It takes the elements, or their JSON text. */
const TUPLE: Encoding<Spelled> = {
  encode(data, what) {
    const text = typeof data === 'string' ? data : JSON.stringify(data)
    const elements = parsed(text)
    if (!v.is(v.array(ElementShape), elements)) {
      throw invalid(
        `The ${what} must be a JSON array such as ["attic",7], not ${quoted(text)}. Besides strings, numbers and booleans it may hold {"date":"2026-01-05"}, {"bigint":"7"} and {"base64":"/wA="}.`
      )
    }
    const isRounded = (element: JsonElement): boolean =>
      typeof element === 'number' && Math.abs(element) >= 2 ** 53 && !text.includes(String(element))
    if (elements.some(isRounded)) {
      throw invalid(`The ${what} has a number that is too long to be exact. Write {"bigint":"…"}.`)
    }
    return KEY_ENCODINGS.tuple.encode(elements.map(fromElement), what)
  },
  decode: bytes => (KEY_ENCODINGS.tuple.decode(bytes) as TupleElement[]).map(elementInJson)
}

export const KEY_SPELLINGS = { utf8: UTF8, tuple: TUPLE, base64: BASE64 }
export const VALUE_SPELLINGS = { utf8: UTF8, base64: BASE64 }

export interface Spellings {
  keys?: keyof typeof KEY_SPELLINGS
  values?: keyof typeof VALUE_SPELLINGS
}

/** For people to read. */
export function shown(data: Spelled): string {
  if (typeof data === 'string') return data
  if (Array.isArray(data)) return JSON.stringify(data)
  const hex = (byte: string): string => '\\x' + byte.charCodeAt(0).toString(16).padStart(2, '0')
  return data.toString('latin1').replace(/[^ -~]|\\/g, hex)
}

/** Bytes are as an export has them. */
export function inJson(
  data: Spelled | undefined
): Exclude<Spelled, Buffer> | { base64: string } | undefined {
  return Buffer.isBuffer(data) ? { base64: data.toString('base64') } : data
}
