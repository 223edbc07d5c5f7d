import { closedError, type RangemeshError } from '../errors.js'
import type { Bytes } from '../keys/bytes.js'
import { type Range, isEmpty } from '../keys/range.js'
import type { Page, PageOptions, RecordWrite, Store, Writes } from '../runtime/store.js'
import type { Batch, Engine } from './engine.js'
import { ESCAPED_END, KEYS_END, KEY_PREFIX, RECORD_PREFIX, decodeValue, encodeValue, escapeText, unescapeText } from './entry.js'
import { corrupt, diskFailure } from './failures.js'
import { FREE_BYTES_FRESH_MS, MAX_ENTRIES_AT_ONCE } from './limits.js'

/** The writes that share one commit, and the one promise that they all get. */
interface Group { batch: Batch, done: Promise<void>, resolve: () => void, reject: (error: Error) => void }

const MAX_UINT32 = 2 ** 32 - 1

export class LevelStore implements Store {
  readonly #engine: Engine
  #gathering: Group | undefined
  #committing: Group | undefined
  #failure: RangemeshError | undefined
  #closing: Promise<void> | undefined
  #free = { bytes: 0, atMs: -Infinity }

  constructor (engine: Engine) {
    this.#engine = engine
  }

  get (key: Bytes): Bytes | undefined {
    try {
      this.#engine.checkIntact()
      const stored = this.#engine.get(KEY_PREFIX + key)
      return stored === undefined ? undefined : this.#decode(key, stored)
    } catch (error) {
      throw this.#explain(error)
    }
  }

  async page (range: Range, options: PageOptions): Promise<Page> {
    if (isEmpty(range)) return { keys: [], values: [], more: false }
    try {
      this.#engine.checkIntact()
      return await this.#readPage(range, options)
    } catch (error) {
      throw this.#explain(error)
    }
  }

  write ({ keys, values }: Writes, records: readonly RecordWrite[]): Promise<void> {
    if (this.#failure !== undefined) return Promise.reject(this.#failure)
    if (this.#closing !== undefined) return Promise.reject(closedError())
    if (keys.length === 0 && records.length === 0) return this.#written()
    const { batch, done } = this.#gathering ??= this.#newGroup()
    for (let i = 0; i < keys.length; i++) {
      const value = values[i]
      if (value === null) {
        batch.delete(KEY_PREFIX + keys[i])
      } else {
        batch.put(KEY_PREFIX + keys[i], encodeValue(keys[i], value))
        this.#free.bytes -= keys[i].length + value.length
      }
    }
    for (const [name, text] of records) {
      const key = RECORD_PREFIX + escapeText(name)
      if (text === null) batch.delete(key)
      else batch.put(key, encodeValue(key, escapeText(text)))
    }
    return done
  }

  reclaim (range: Range): void {
    if (!isEmpty(range)) this.#engine.reclaim(storedRange(range))
  }

  async records (prefix: string): Promise<Array<[name: string, text: string]>> {
    const gte = RECORD_PREFIX + escapeText(prefix)
    try {
      const entries = await this.#engine.db.iterator({ gte, lt: gte + ESCAPED_END }).all()
      return entries.map(([key, stored]) => [unescapeText(key.slice(RECORD_PREFIX.length)), unescapeText(this.#decode(key, stored))])
    } catch (error) {
      throw this.#explain(error)
    }
  }

  freeBytes (): number {
    const nowMs = performance.now()
    if (nowMs - this.#free.atMs > FREE_BYTES_FRESH_MS) {
      this.#free.atMs = nowMs
      try {
        this.#free.bytes = this.#engine.freeBytes()
      } catch {
        // A disk that cannot say how full it is should not be given more.
        this.#free.bytes = 0
      }
    }
    return Math.max(0, this.#free.bytes)
  }

  /** Finishes the writes already made. */
  close (): Promise<void> {
    this.#closing ??= this.#written().catch(() => {}).then(() => this.#engine.close(this.#failure === undefined))
    return this.#closing
  }

  #written (): Promise<void> {
    return (this.#gathering ?? this.#committing)?.done ?? Promise.resolve()
  }

  #newGroup (): Group {
    // Waiting for the rest of this turn's input lets requests from several connections share the fsync.
    if (this.#committing === undefined) setImmediate(() => { this.#commit() })
    let settle!: Pick<Group, 'resolve' | 'reject'>
    const done = new Promise<void>((resolve, reject) => { settle = { resolve, reject } })
    return { batch: this.#engine.batch(), done, ...settle }
  }

  #commit (): void {
    const group = this.#committing = this.#gathering
    this.#gathering = undefined
    group?.batch.commit().then(() => {
      this.#commit()
      group.resolve()
    }, (error: unknown) => {
      // The log may now end in half a record, and whatever was appended after that would be lost.
      this.#failure = diskFailure(this.#engine.place, error)
      group.reject(this.#failure)
      this.#gathering?.reject(this.#failure)
      this.#gathering = this.#committing = undefined
    })
  }

  async #readPage (range: Range, { reverse = false, limit, maxBytes }: PageOptions): Promise<Page> {
    const { low, high } = storedRange(range)
    const iterator = this.#engine.db.iterator({ gte: low, lt: high, reverse, highWaterMarkBytes: Math.min(maxBytes, MAX_UINT32) })
    const page: Page = { keys: [], values: [], more: true }
    let bytes = 0
    try {
      while (page.keys.length < limit) {
        const likelyToFit = bytes === 0 ? Infinity : Math.ceil((maxBytes - bytes) * page.keys.length / bytes)
        const entries = await iterator.nextv(Math.min(limit - page.keys.length, likelyToFit, MAX_ENTRIES_AT_ONCE))
        if (entries.length === 0) return { ...page, more: false }
        for (const entry of entries) {
          const key = entry[0].slice(KEY_PREFIX.length)
          const value = this.#decode(key, entry[1])
          page.keys.push(key)
          page.values.push(value)
          bytes += key.length + value.length
          if (bytes >= maxBytes) return page
        }
      }
      return page
    } finally {
      await iterator.close()
      this.#engine.afterRead(page.keys.length, bytes)
    }
  }

  #decode (key: string, stored: string): Bytes {
    const value = decodeValue(key, stored)
    if (value === undefined) throw corrupt(this.#engine.place, 'a stored entry does not match its checksum')
    return value
  }

  #explain (error: unknown): RangemeshError {
    return this.#closing === undefined ? diskFailure(this.#engine.place, error) : closedError()
  }
}

function storedRange ({ low, high }: Range): { low: string, high: string } {
  return { low: KEY_PREFIX + low, high: high === null ? KEYS_END : KEY_PREFIX + high }
}
