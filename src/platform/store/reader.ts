import type { AbstractSnapshot } from 'abstract-level'
import { Semaphore } from '../../core/runtime/semaphore.js'
import type { Page, PageOptions } from '../../core/runtime/store.js'
import { closedError, type RangemeshError } from '../../errors.js'
import { MAX_PAGE_READS, STEP_KEYS } from '../../limits.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { hashKey } from './checksum.js'
import type { Engine, EntryIterator } from './engine.js'
import { KEY_PREFIX, type Stored, type StoredRange, decodeValue } from './entry.js'
import { corrupt, readFailure } from './failures.js'
import type { Health } from './health.js'
import { BYTES_PER_TURN } from './limits.js'

const NO_TIMEOUTS = { after: () => () => {} }

/** Reads values and pages, checks each against its checksum, and says what a failure means. */
export class Reader {
  readonly #engine: Engine
  readonly #health: Health
  readonly #pageReads = new Semaphore(NO_TIMEOUTS, MAX_PAGE_READS)
  #isClosed = false

  constructor(engine: Engine) {
    this.#engine = engine
    this.#health = engine.health
  }

  get(key: Bytes, snapshot?: AbstractSnapshot): Bytes | undefined {
    try {
      this.#health.check()
      const keyHash = hashKey(key)
      const stored = this.#engine.get(KEY_PREFIX + key, keyHash, snapshot)
      return stored === undefined ? undefined : this.#decode(keyHash, stored)
    } catch (error) {
      throw this.#explain(error)
    }
  }

  /** `prefix` is cut from each key, and is no part of its checksum. */
  async page(
    { low, high }: StoredRange,
    options: PageOptions,
    prefix: string,
    snapshot?: AbstractSnapshot
  ): Promise<Page> {
    try {
      this.#health.check()
      // Made before the wait for its turn, since it fixes the moment that the page shows.
      const iterator = this.#engine.db.iterator({
        gte: low,
        lt: high,
        limit: options.limit,
        reverse: options.reverse ?? false,
        snapshot,
        highWaterMarkBytes: Math.min(options.maxBytes, BYTES_PER_TURN)
      })
      if (!this.#pageReads.tryAcquire(1)) await this.#pageReads.acquire(1)
      const page = await this.#drain(iterator, options, prefix)
      this.#health.check()
      return page
    } catch (error) {
      throw this.#explain(error)
    }
  }

  snapshot(): AbstractSnapshot {
    if (this.#isClosed) throw closedError()
    try {
      return this.#engine.db.snapshot()
    } catch (error) {
      throw this.#explain(error)
    }
  }

  /** From now on a read that fails is put down to the closing. */
  close(): void {
    this.#isClosed = true
  }

  /** Gives up the place among the `#pageReads`. */
  async #drain(iterator: EntryIterator, options: PageOptions, prefix: string): Promise<Page> {
    const { limit, maxBytes } = options
    const page: Page = { keys: [], values: [], more: true }
    let bytes = 0
    try {
      while (page.keys.length < limit) {
        const likelyToFit =
          bytes === 0 ? Infinity : Math.ceil(((maxBytes - bytes) * page.keys.length) / bytes)
        const entries = await iterator.nextv(
          Math.min(limit - page.keys.length, likelyToFit, STEP_KEYS)
        )
        if (entries.length === 0) return { ...page, more: false }
        for (const entry of entries) {
          const key = entry[0].slice(prefix.length)
          const value = this.#decode(hashKey(entry[0], prefix), entry[1])
          page.keys.push(key)
          page.values.push(value)
          bytes += key.length + value.length
          if (bytes >= maxBytes) return page
        }
      }
      return page
    } finally {
      this.#pageReads.release(1)
      this.#engine.afterRead(page.keys.length, bytes)
      await iterator.close()
    }
  }

  #decode(keyHash: number, stored: Stored): Bytes {
    const value = decodeValue(keyHash, stored)
    if (value === undefined) {
      throw corrupt(this.#health.place, 'a stored entry does not match its checksum')
    }
    return value
  }

  #explain(error: unknown): RangemeshError {
    return this.#isClosed ? closedError() : readFailure(this.#health.place, error)
  }
}
