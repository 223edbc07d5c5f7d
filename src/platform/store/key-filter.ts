// An owner looks up every key that it writes. LevelDB counts a lookup that finds nothing against
// the first table that it tried, and soon compacts that table, so a stream of new keys has it
// rewrite the store over and over. This filter answers most of those lookups in its place.
import { Bloom } from './bloom.js'
import { hashKey } from './checksum.js'
import { KEYS_END, KEY_PREFIX } from './entry.js'
import type { Level } from './leveldb/checked-iterator.js'
import { FILTER_AFTER_MISSES, FILTER_KEYS_AT_ONCE } from './limits.js'
import { log } from './log.js'

/** Which entries a store surely lacks. It is built once enough lookups have found nothing. */
export class KeyFilter {
  readonly #source: { readonly db: Pick<Level, 'keys'> }
  /** Has every key that is stored or being written. It also keeps those that were deleted. */
  #whole: Bloom | undefined
  /** Takes the place of `#whole` once all stored keys have been read into it. */
  #next: Bloom | undefined
  #building = Promise.resolve()
  /** The lookups that went to LevelDB in vain since the last build began. */
  #misses = 0
  #writesUnderWay = 0
  #isStopped = false

  constructor(source: { readonly db: Pick<Level, 'keys'> }) {
    this.#source = source
  }

  /** Only for a user's key: the filter has no records, and would call them absent. */
  lacks(keyHash: number): boolean {
    return this.#whole?.mayHave(keyHash) === false
  }

  noteMiss(): void {
    this.#misses++
  }

  /** Every write that puts keys has to go through here. */
  async during(keyHashes: readonly number[], write: () => Promise<void>): Promise<void> {
    const isDue = this.#misses > Math.max(FILTER_AFTER_MISSES, this.#whole?.size ?? 0)
    // The keys of a write that is under way would be neither read nor added.
    if (isDue && this.#next === undefined && this.#writesUnderWay === 0) {
      this.#building = this.#build()
    }
    if (this.#whole !== undefined || this.#next !== undefined) this.#add(keyHashes)
    this.#writesUnderWay++
    try {
      await write()
    } finally {
      this.#writesUnderWay--
    }
  }

  stop(): Promise<void> {
    this.#isStopped = true
    return this.#building
  }

  #add(keyHashes: readonly number[]): void {
    for (const hash of keyHashes) {
      this.#whole?.add(hash)
      this.#next?.add(hash)
    }
  }

  async #build(): Promise<void> {
    const next = (this.#next = new Bloom())
    this.#misses = 0
    try {
      if (await this.#readInto(next)) this.#whole = next
    } catch (error) {
      // More misses bring another try. Whoever needs those keys will meet the error.
      log('could not read the keys for their filter: %s', error)
    }
    this.#next = undefined
  }

  /** False if it was stopped first. At its end an iterator reports what it could not read. */
  async #readInto(bloom: Bloom): Promise<boolean> {
    const iterator = this.#source.db.keys({ gte: KEY_PREFIX, lt: KEYS_END, fillCache: false })
    try {
      while (!this.#isStopped) {
        const keys = await iterator.nextv(FILTER_KEYS_AT_ONCE)
        if (keys.length === 0) return true
        for (const key of keys) bloom.add(hashKey(key, KEY_PREFIX))
      }
      return false
    } finally {
      await iterator.close()
    }
  }
}
