// How keys, values and records look inside LevelDB. It is handed strings, which it keeps as UTF-8,
// but for long values that are no text. Every stored value has a checksum.
import type { Bytes } from '../../model/keys/bytes.js'
import type { Range } from '../../model/keys/range.js'
import { isTimed, TIMED_MARK } from '../../model/keys/timed.js'
import { crcOf, hashChars, hashWords, loadWords, LONG_CHARS } from './checksum.js'

/** A value with its header. A buffer may also hold the UTF-8 of one that was stored as text. */
export type Stored = string | Buffer

/** A range of LevelDB's own keys. */
export interface StoredRange {
  low: string
  high: string
}

export const KEY_PREFIX = 'k'
export const KEYS_END = 'l'
const RECORD_PREFIX = 'r'
export const ENTRIES_AND_RECORDS = { low: KEY_PREFIX, high: 's' }
/** Sorts above every character of an escaped text. */
export const ESCAPED_END = '\u0101'

const HEADER_CHARS = 5
/** Two of a header's flags say how the value is stored. `FNV_TEXT` is of earlier formats. */
const KINDS = 0x60
const [FNV_TEXT, LONG_TEXT, BYTES, SHORT_TEXT] = [0x00, 0x20, 0x40, 0x60]
/** The third says of a text that it is base64. */
const BASE64_FLAG = 0x10
/** Of bytes, it stands for the mark of a value that expires, which is no byte. */
const TIMED_FLAG = 0x10
const FLAGS = 0x70
const WIDE = /[\u0100-\uffff]/

export function storedRange({ low, high }: Range): StoredRange {
  return { low: KEY_PREFIX + low, high: high === null ? KEYS_END : KEY_PREFIX + high }
}

export function storedRecordRange({ low, high }: Range & { high: string }): StoredRange {
  return { low: recordKey(low), high: recordKey(high) }
}

export function recordKey(name: string): string {
  return RECORD_PREFIX + escapeText(name)
}

export function recordName(key: string): string {
  return unescapeText(key.slice(RECORD_PREFIX.length))
}

/** Seven bits to a character, so that each takes one byte. */
function header(hash: number, flags: number): string {
  return String.fromCharCode(
    hash & 0x7f,
    (hash >>> 7) & 0x7f,
    (hash >>> 14) & 0x7f,
    (hash >>> 21) & 0x7f,
    (hash >>> 28) | flags
  )
}

/** Puts a checksum of the key and `value` before the value. */
export function encodeValue(keyHash: number, value: string): Stored {
  if (value.length >= LONG_CHARS) return encodeLong(keyHash, value)
  const bytes = loadWords(value)
  if (!isKeptAsText(value, bytes))
    return encodeText(keyHash, toBase64(value), SHORT_TEXT | BASE64_FLAG)
  return header(hashWords(keyHash, bytes), SHORT_TEXT) + value
}

/** It is stored as bytes, unless all but a sixteenth of them are ASCII. */
function encodeLong(keyHash: number, value: string): Stored {
  const isNearlyAscii = 16 * (Buffer.byteLength(value) - value.length) <= value.length
  const bytes = isTimed(value) ? value.slice(1) : value
  if (isNearlyAscii || WIDE.test(bytes)) return encodeText(keyHash, value, LONG_TEXT)
  return encodeBytes(keyHash, bytes, isTimed(value) ? TIMED_FLAG : 0)
}

function encodeText(keyHash: number, body: string, flags: number): string {
  return header(checksumOfText(keyHash, body, flags), flags) + body
}

function encodeBytes(keyHash: number, bytes: Bytes, flags: number): Buffer {
  const stored = Buffer.allocUnsafe(HEADER_CHARS + bytes.length)
  stored.write(bytes, HEADER_CHARS, 'latin1')
  stored.write(headerOfBytes(keyHash, stored, BYTES | flags), 'latin1')
  return stored
}

/** The flags are in the checksum, since they change the value without changing its bytes. */
function headerOfBytes(keyHash: number, stored: Buffer, flags: number): string {
  return header(crcOf(keyHash ^ flags, stored.subarray(HEADER_CHARS)), flags)
}

/** UTF-8 doubles each high byte, and base64 adds a third to all. */
function isKeptAsText(value: string, utf8Bytes: number): boolean {
  return (utf8Bytes - value.length) * 3 <= value.length || WIDE.test(value)
}

function toBase64(value: string): string {
  return Buffer.from(value, 'latin1').toString('base64')
}

/** Whether the body is base64 goes in too: the same characters would stand for another value. */
function checksumOfText(keyHash: number, body: string, flags: number): number {
  const before = keyHash ^ (flags & BASE64_FLAG)
  return (flags & KINDS) === SHORT_TEXT ? hashWords(before, loadWords(body)) : crcOf(before, body)
}

/** The value, or `undefined` if `stored` is not what was written under that key. */
export function decodeValue(keyHash: number, stored: Stored): Bytes | undefined {
  if (stored.length < HEADER_CHARS) return undefined
  const isText = typeof stored === 'string'
  const flags = (isText ? stored.charCodeAt(HEADER_CHARS - 1) : stored[HEADER_CHARS - 1]) & FLAGS
  if ((flags & KINDS) !== BYTES)
    return decodeText(keyHash, isText ? stored : stored.toString(), flags)
  return decodeBytes(keyHash, isText ? Buffer.from(stored, 'latin1') : stored, flags)
}

function decodeText(keyHash: number, stored: string, flags: number): Bytes | undefined {
  const body = stored.slice(HEADER_CHARS)
  const value = flags & BASE64_FLAG ? Buffer.from(body, 'base64').toString('latin1') : body
  let hash: number
  if ((flags & KINDS) !== FNV_TEXT) hash = checksumOfText(keyHash, body, flags)
  else if (flags & BASE64_FLAG) hash = hashChars(keyHash, value)
  else hash = hashChars(keyHash, stored, HEADER_CHARS)
  return hasHeader(stored, hash, flags) ? value : undefined
}

function decodeBytes(keyHash: number, stored: Buffer, flags: number): Bytes | undefined {
  const isSound =
    stored.toString('latin1', 0, HEADER_CHARS) === headerOfBytes(keyHash, stored, flags)
  if (!isSound) return undefined
  return (flags & TIMED_FLAG ? TIMED_MARK : '') + stored.toString('latin1', HEADER_CHARS)
}

/** Whether `stored` starts with `header(hash, flags)`, found without making that. */
function hasHeader(stored: string, hash: number, flags: number): boolean {
  for (let i = 0; i < HEADER_CHARS - 1; i++) {
    if (stored.charCodeAt(i) !== ((hash >>> (7 * i)) & 0x7f)) return false
  }
  return stored.charCodeAt(HEADER_CHARS - 1) === ((hash >>> 28) | flags)
}

/**
 * Records may hold half a surrogate pair, which UTF-8 cannot. A prefix of a text stays a prefix.
 */
export function escapeText(text: string): string {
  if (!WIDE.test(text)) return text
  return text.replace(
    /[\u0100-\uffff]/g,
    char => '\u0100' + char.charCodeAt(0).toString(16).padStart(4, '0')
  )
}

export function unescapeText(escaped: string): string {
  if (!WIDE.test(escaped)) return escaped
  return escaped.replace(/\u0100(.{4})/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16))
  )
}
