import { mixBits } from '../../model/mix-bits.js'
import { BLOOM_BYTES } from './limits.js'

/** With four bits a hash, a part that is full errs about once in a hundred times. */
const HASHES_PER_WORD = 2
const GROWTH = 4

/**
 * A Bloom filter of 32-bit hashes, each within one word. It grows by adding a larger part, and past
 * the largest only errs more often.
 */
export class Bloom {
  /** How many hashes were added that it did not seem to have. */
  size = 0
  /** The newest first. Each length is a power of two. */
  readonly #parts = [new Int32Array(BLOOM_BYTES.first / Int32Array.BYTES_PER_ELEMENT)]
  #room = this.#parts[0].length * HASHES_PER_WORD

  mayHave(hash: number): boolean {
    const place = mixBits(hash)
    const bits = bitsOf(place)
    for (const words of this.#parts) {
      if ((words[place & (words.length - 1)] & bits) === bits) return true
    }
    return false
  }

  add(hash: number): void {
    if (this.mayHave(hash)) return
    if (this.size++ === this.#room) this.#grow()
    const [words] = this.#parts
    const place = mixBits(hash)
    words[place & (words.length - 1)] |= bitsOf(place)
  }

  #grow(): void {
    const [newest] = this.#parts
    if (newest.byteLength >= BLOOM_BYTES.largest) return
    this.#parts.unshift(new Int32Array(newest.length * GROWTH))
    this.#room += this.#parts[0].length * HASHES_PER_WORD
  }
}

function bitsOf(place: number): number {
  // A shift takes the low five bits of its count.
  const n = mixBits(place)
  return (1 << n) | (1 << (n >>> 5)) | (1 << (n >>> 10)) | (1 << (n >>> 15))
}
