// How keys, values and records look inside LevelDB. It is handed strings, which it keeps as UTF-8,
// but for long values that are no text. Every stored value has a checksum. A short one has an
// FNV-1a of 16-bit characters, which libraries, hashing bytes, do not reproduce, and which is done
// before a native call would begin.
import { crc32 } from 'node:zlib'
import type { Bytes } from '../../model/keys/bytes.js'
import type { Range } from '../../model/keys/range.js'
import { isTimed, TIMED_MARK } from '../../model/keys/timed.js'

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
const BASE64_FLAG = 0x10
const CRC_FLAG = 0x20
const BYTES_FLAG = 0x40
/** With `BYTES_FLAG`, it stands for the mark of a value that expires, which is no byte. */
const TIMED_FLAG = 0x10
const FLAGS = 0x70
/** From this length on, a value has a CRC-32. Up to directory format 2, none did. */
const LONG_CHARS = 192
/** From this length on, one is stored as bytes, unless all but a sixteenth of them are ASCII. */
const BYTES_FROM_CHARS = 4096
const WIDE = /[\u0100-\uffff]/
const FNV_OFFSET = 0x811c9dc5 | 0
const FNV_PRIME = 0x01000193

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

/** FNV-1a. It takes a position because a slice of a string is slower to read than the string. */
function hashOnward(before: number, text: string, from: number): number {
  let hash = before
  for (let i = from; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), FNV_PRIME)
  return hash
}

/**
 * What a key, without its `prefix`, adds to its value's checksum. Its length goes in too, so that
 * bytes cannot pass unnoticed between key and value.
 */
export function hashKey(key: string, prefix = ''): number {
  return hashOnward(FNV_OFFSET ^ (key.length - prefix.length), key, prefix.length)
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
  let hash = keyHash
  let highBytes = 0
  let allBits = 0
  for (let i = 0; i < value.length; i++) {
    const code = value.charCodeAt(i)
    hash = Math.imul(hash ^ code, FNV_PRIME)
    highBytes += code >>> 7
    allBits |= code
  }
  if (isSmallerAsText(value, highBytes) || allBits > 0xff) return header(hash, 0) + value
  return header(hash, BASE64_FLAG) + toBase64(value)
}

function encodeLong(keyHash: number, value: string): Stored {
  const highBytes = Buffer.byteLength(value) - value.length
  if (value.length >= BYTES_FROM_CHARS && 16 * highBytes > value.length) {
    const bytes = isTimed(value) ? value.slice(1) : value
    if (!WIDE.test(bytes)) return encodeBytes(keyHash, bytes, isTimed(value) ? TIMED_FLAG : 0)
  }
  const isText = isSmallerAsText(value, highBytes) || WIDE.test(value)
  const body = isText ? value : toBase64(value)
  const flags = isText ? CRC_FLAG : CRC_FLAG | BASE64_FLAG
  return header(crcOf(keyHash, body, flags), flags) + body
}

function encodeBytes(keyHash: number, bytes: Bytes, flags: number): Buffer {
  const stored = Buffer.allocUnsafe(HEADER_CHARS + bytes.length)
  stored.write(bytes, HEADER_CHARS, 'latin1')
  stored.write(headerOfBytes(keyHash, stored, BYTES_FLAG | flags), 'latin1')
  return stored
}

/** The flags are in the checksum, since they change the value without changing its bytes. */
function headerOfBytes(keyHash: number, stored: Buffer, flags: number): string {
  return header(crc32(stored.subarray(HEADER_CHARS), (keyHash ^ flags) >>> 0), flags)
}

/** UTF-8 doubles each high byte, and base64 adds a third to all. */
function isSmallerAsText(value: string, highBytes: number): boolean {
  return highBytes * 3 <= value.length
}

function toBase64(value: string): string {
  return Buffer.from(value, 'latin1').toString('base64')
}

/** Whether the body is base64 goes in too: the same characters would stand for another value. */
function crcOf(keyHash: number, body: string, flags: number): number {
  return crc32(body, (keyHash ^ (flags & BASE64_FLAG)) >>> 0)
}

/** The value, or `undefined` if `stored` is not what was written under that key. */
export function decodeValue(keyHash: number, stored: Stored): Bytes | undefined {
  if (stored.length < HEADER_CHARS) return undefined
  const isText = typeof stored === 'string'
  const flags = (isText ? stored.charCodeAt(HEADER_CHARS - 1) : stored[HEADER_CHARS - 1]) & FLAGS
  if (!(flags & BYTES_FLAG)) return decodeText(keyHash, isText ? stored : stored.toString(), flags)
  return decodeBytes(keyHash, isText ? Buffer.from(stored, 'latin1') : stored, flags)
}

function decodeText(keyHash: number, stored: string, flags: number): Bytes | undefined {
  const body = stored.slice(HEADER_CHARS)
  const value = flags & BASE64_FLAG ? Buffer.from(body, 'base64').toString('latin1') : body
  let hash: number
  if (flags & CRC_FLAG) hash = crcOf(keyHash, body, flags)
  else if (flags === 0) hash = hashOnward(keyHash, stored, HEADER_CHARS)
  else hash = hashOnward(keyHash, value, 0)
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
