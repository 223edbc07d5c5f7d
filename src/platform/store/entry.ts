// How keys, values and records look inside LevelDB, which is handed strings and keeps them as
// UTF-8. Every stored value has a checksum. A short one has an FNV-1a of 16-bit characters, which
// libraries, hashing bytes, do not reproduce, and which is done before a native call would begin.
import { crc32 } from 'node:zlib'
import type { Bytes } from '../../model/keys/bytes.js'

export const KEY_PREFIX = 'k'
export const KEYS_END = 'l'
export const RECORD_PREFIX = 'r'
export const ENTRIES_AND_RECORDS = { low: KEY_PREFIX, high: 's' }
/** Sorts above every character of an escaped text. */
export const ESCAPED_END = '\u0101'

const HEADER_CHARS = 5
const BASE64_FLAG = 0x10
const CRC_FLAG = 0x20
/** From this length on, a value has a CRC-32. Up to directory format 2, none did. */
const LONG_CHARS = 192
const WIDE = /[\u0100-\uffff]/
const FNV_OFFSET = 0x811c9dc5 | 0
const FNV_PRIME = 0x01000193

/** FNV-1a. It takes a position because a slice of a string is slower to read than the string. */
function hashOnward(before: number, text: string, from: number): number {
  let hash = before
  for (let i = from; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), FNV_PRIME)
  return hash
}

/** The key's length goes in too, so that bytes cannot pass unnoticed between key and value. */
export function hashKey(key: string): number {
  return hashOnward(FNV_OFFSET ^ key.length, key, 0)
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

/** Puts a checksum of `key` and `value` before the value. */
export function encodeValue(key: string, value: string): string {
  if (value.length >= LONG_CHARS) return encodeLong(key, value)
  let hash = hashKey(key)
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

function encodeLong(key: string, value: string): string {
  const isText = isSmallerAsText(value, Buffer.byteLength(value) - value.length) || WIDE.test(value)
  const body = isText ? value : toBase64(value)
  return header(crcOf(key, body), isText ? CRC_FLAG : CRC_FLAG | BASE64_FLAG) + body
}

/** UTF-8 doubles each high byte, and base64 adds a third to all. */
function isSmallerAsText(value: string, highBytes: number): boolean {
  return highBytes * 3 <= value.length
}

function toBase64(value: string): string {
  return Buffer.from(value, 'latin1').toString('base64')
}

function crcOf(key: string, body: string): number {
  return crc32(body, hashKey(key) >>> 0)
}

/** The value, or `undefined` if `stored` is not what was written under `key`. */
export function decodeValue(key: string, stored: string): Bytes | undefined {
  if (stored.length < HEADER_CHARS) return undefined
  const flags = stored.charCodeAt(HEADER_CHARS - 1) & (BASE64_FLAG | CRC_FLAG)
  const body = stored.slice(HEADER_CHARS)
  const value = flags & BASE64_FLAG ? Buffer.from(body, 'base64').toString('latin1') : body
  let hash: number
  if (flags & CRC_FLAG) hash = crcOf(key, body)
  else if (flags === 0) hash = hashOnward(hashKey(key), stored, HEADER_CHARS)
  else hash = hashOnward(hashKey(key), value, 0)
  return stored.startsWith(header(hash, flags)) ? value : undefined
}

/**
 * Records may hold half a surrogate pair, which UTF-8 cannot. A prefix of a text stays a prefix.
 */
export function escapeText(text: string): string {
  return text.replace(
    /[\u0100-\uffff]/g,
    char => '\u0100' + char.charCodeAt(0).toString(16).padStart(4, '0')
  )
}

export function unescapeText(escaped: string): string {
  return escaped.replace(/\u0100(.{4})/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16))
  )
}
