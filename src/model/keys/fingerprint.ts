// Tells whether two parties have the same entries, in a few bytes. It is no cryptographic hash.
// Each comparison has a random salt, so a pair of stretches that collides in one is told apart in
// the next.
import type { Bytes } from './bytes.js'

export const FINGERPRINT_BYTES = 6

/** Two lanes of 32 bits, each of which takes in every word, and then the other lane. */
class Hash {
  #a: number
  #b: number

  constructor(salt: number) {
    this.#a = salt | 0
    this.#b = Math.imul(salt, 0x2c1b3c6d) ^ 0x5bd1e995
  }

  #mix(word: number): void {
    const a = Math.imul(this.#a ^ word, 0x9e3779b1)
    const b = Math.imul(this.#b + word, 0x85ebca6b)
    this.#a = ((a ^ (a >>> 15)) + b) | 0
    this.#b = b ^ (b >>> 13) ^ Math.imul(this.#a, 0x27d4eb2f)
  }

  /** Its length goes first, so that no two lists of texts give the same words. */
  add(text: string): void {
    const whole = text.length - (text.length % 4)
    this.#mix(text.length)
    for (let i = 0; i < whole; i += 4) {
      const low = text.charCodeAt(i) | (text.charCodeAt(i + 1) << 8)
      this.#mix(low | (text.charCodeAt(i + 2) << 16) | (text.charCodeAt(i + 3) << 24))
    }
    for (let i = whole; i < text.length; i++) this.#mix(text.charCodeAt(i))
  }

  finish(): [number, number] {
    for (let round = 1; round <= 3; round++) this.#mix(round)
    return [this.#a >>> 0, this.#b >>> 0]
  }
}

export function hashOf(text: string): number {
  const hash = new Hash(0)
  hash.add(text)
  return hash.finish()[0]
}

/** Of the entries at the positions from `from` up to but not including `to`. */
export function fingerprintOf(
  { keys, values }: { keys: readonly Bytes[]; values: readonly Bytes[] },
  [from, to]: readonly [number, number],
  salt: number
): Bytes {
  const hash = new Hash(salt)
  for (let i = from; i < to; i++) {
    hash.add(keys[i])
    hash.add(values[i])
  }
  // Seven bits to a byte, since a higher one takes two in a message.
  const bytesOf = (lane: number): number[] => [
    lane >>> 25,
    (lane >>> 18) & 127,
    (lane >>> 11) & 127
  ]
  return String.fromCharCode(...hash.finish().flatMap(bytesOf))
}
