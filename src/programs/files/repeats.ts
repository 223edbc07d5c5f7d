// Counts repeated keys in flat memory, however many there are.
import { closeSync, openSync, readSync, writeSync } from 'node:fs'
import { join } from 'node:path'
import { mixBits } from '../../model/mix-bits.js'
import { scratchDir } from './source.js'

const BUCKETS = 1024
const BLOCK_HASHES = 512
const BLOCK_BYTES = BLOCK_HASHES * 8

/**
 * Keeps a 64-bit hash of each key, in buckets that spill to a temporary file, and sorts one bucket
 * at a time to count. Among a hundred million keys, the odds that any two are taken for the same
 * are 1 in 3,000.
 */
export class Repeats {
  readonly #halves = new Uint32Array(BUCKETS * BLOCK_HASHES * 2)
  readonly #filled = new Uint16Array(BUCKETS)
  /** For each bucket, the positions of its blocks in the file. */
  readonly #spilled = Array.from({ length: BUCKETS }, (): number[] => [])
  #file: number | undefined
  #fileBytes = 0

  add(key: string): void {
    let low = key.length
    let high = 0x9e3779b9
    for (let at = 0; at < key.length; at++) {
      low = (mixBits(low ^ key.charCodeAt(at)) + high) | 0
      high = mixBits(high ^ low)
    }
    const bucket = high % BUCKETS
    const slot = (bucket * BLOCK_HASHES + this.#filled[bucket]++) * 2
    this.#halves[slot] = low
    this.#halves[slot + 1] = high
    if (this.#filled[bucket] < BLOCK_HASHES) return
    this.#file ??= openSync(join(scratchDir(), 'keys'), 'w+')
    const offset = bucket * BLOCK_BYTES
    const written = writeSync(this.#file, this.#halves, offset, BLOCK_BYTES, this.#fileBytes)
    if (written < BLOCK_BYTES) throw new Error('The disk with the temporary directory is full.')
    this.#spilled[bucket].push(this.#fileBytes)
    this.#fileBytes += BLOCK_BYTES
    this.#filled[bucket] = 0
  }

  /** How many of the keys added had been added before. Call it once, at the end. */
  finish(): number {
    let repeats = 0
    this.#spilled.forEach((positions, bucket) => {
      const hashes = new BigUint64Array(positions.length * BLOCK_HASHES + this.#filled[bucket])
      positions.forEach((position, at) =>
        readSync(this.#file!, hashes, at * BLOCK_BYTES, BLOCK_BYTES, position)
      )
      hashes.set(
        new BigUint64Array(this.#halves.buffer, bucket * BLOCK_BYTES, this.#filled[bucket]),
        positions.length * BLOCK_HASHES
      )
      hashes.sort()
      for (let at = 1; at < hashes.length; at++) if (hashes[at] === hashes[at - 1]) repeats++
    })
    if (this.#file !== undefined) closeSync(this.#file)
    return repeats
  }
}
