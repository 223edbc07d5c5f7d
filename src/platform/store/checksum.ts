// The checksums of stored values. Each goes on from a hash of the value's key, so that a value
// cannot pass for that of another. For a short text, a call to zlib costs more than the loops here.
import { crc32 } from 'node:zlib'

/** From this length on, a text is too long for `loadWords`. */
export const LONG_CHARS = 4096

const FNV_OFFSET = 0x811c9dc5 | 0
const FNV_PRIME = 0x01000193
/** Odd, so that multiplying by it loses nothing. */
const MULTIPLIER = 0x9e3779b1 | 0

const encoder = new TextEncoder()
/** A character takes three bytes at most, and eight zeros follow them. */
const utf8 = new Uint8Array(3 * LONG_CHARS + 8)
const words = new DataView(utf8.buffer)
const room = utf8.subarray(0, -8)

/**
 * FNV-1a of 16-bit characters, which libraries, hashing bytes, do not reproduce. It takes a
 * position because a slice of a string is slower to read than the string.
 */
export function hashChars(before: number, text: string, from = 0): number {
  let hash = before
  for (let i = from; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), FNV_PRIME)
  return hash
}

/**
 * What a key, without its `prefix`, adds to its value's checksum. Its length goes in too, so that
 * bytes cannot pass unnoticed between key and value.
 */
export function hashKey(key: string, prefix = ''): number {
  return hashChars(FNV_OFFSET ^ (key.length - prefix.length), key, prefix.length)
}

/** Puts the UTF-8 of a short text where `hashWords` reads it, and gives its length. */
export function loadWords(text: string): number {
  const { written } = encoder.encodeInto(text, room)
  words.setFloat64(written, 0)
  return written
}

/**
 * Of the text that was loaded last, four bytes at a time: two to three times as fast as
 * `hashChars`. Each step can be undone, so a change within one word always shows.
 */
export function hashWords(before: number, bytes: number): number {
  // In two lanes, which the processor works on at the same time.
  let even = before
  let odd = bytes
  for (let at = 0; at < bytes; at += 8) {
    even = mix(even ^ words.getInt32(at, true))
    odd = mix(odd ^ words.getInt32(at + 4, true))
  }
  return mix(mix(even) + odd)
}

function mix(hash: number): number {
  const product = Math.imul(hash, MULTIPLIER)
  return product ^ (product >>> 15)
}

export function crcOf(before: number, data: string | Uint8Array): number {
  return crc32(data, before >>> 0)
}
