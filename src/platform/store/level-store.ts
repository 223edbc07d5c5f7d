import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import type { AbstractSnapshot } from 'abstract-level'
import { MAX_PAGE_READS, STEP_KEYS } from '../../limits.js'
import { Semaphore } from '../../core/runtime/semaphore.js'
import type {
  Page,
  PageOptions,
  PinnedStore,
  RecordWrite,
  Store,
  Writes
} from '../../core/runtime/store.js'
import { closedError, type RangemeshError } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { type Range, isEmpty } from '../../model/keys/range.js'
import type { Batch, Engine, EntryIterator, Files } from './engine.js'
import {
  ESCAPED_END,
  KEYS_END,
  KEY_PREFIX,
  RECORD_PREFIX,
  type Stored,
  decodeValue,
  encodeValue,
  escapeText,
  unescapeText
} from './entry.js'
import { corrupt, mayPass, readFailure } from './failures.js'
import type { Health } from './health.js'
import {
  BYTES_PER_TURN,
  COMMIT_PATIENCE_MS,
  COMMIT_RETRY_MS,
  FREE_BYTES_FRESH_MS,
  HISTORY_BYTES
} from './limits.js'
import { OpenPins } from './open-pins.js'
import { Reclaimer } from './reclaimer.js'

/** The writes that share one commit, and the one promise that they all get. */
interface Group {
  batch: Batch
  /** Set once a write has needed more than one turn. Resolves when all so far are in `batch`. */
  filling?: Promise<void>
  done: Promise<void>
  resolve: () => void
  reject: (error: Error) => void
}

const NO_TIMEOUTS = { after: () => () => {} }

export class LevelStore implements Store {
  /** The peer's. Pins may keep as much again on disk, and are lost beyond that. */
  capacity = Infinity
  readonly #engine: Engine
  readonly #reclaimer: Reclaimer | undefined
  readonly #pins: OpenPins
  readonly #health: Health
  readonly #readers = new Semaphore(NO_TIMEOUTS, MAX_PAGE_READS)
  #gathering: Group | undefined
  #committing: Group | undefined
  #closing: Promise<void> | undefined
  #free = { bytes: 0, atMs: -Infinity }

  constructor(engine: Engine) {
    this.#engine = engine
    this.#health = engine.health
    const { files } = engine
    this.#reclaimer =
      files &&
      new Reclaimer({
        approximateSize: (low, high) => files.approximateSize(low, high),
        compactRange: (low, high) => this.#compact(files, low, high),
        freeBytes: () => this.freeBytes()
      })
    this.#pins = new OpenPins(this.#reclaimer)
  }

  get failure(): RangemeshError | undefined {
    return this.#health.failure
  }

  /** Resolves to what has made the store unusable, if anything ever does. */
  get failed(): Promise<RangemeshError> {
    return this.#health.failed
  }

  /** Throws unless the store is usable, and its files are still where they were opened. */
  checkUsable(): void {
    this.#engine.checkPresent()
    this.#health.check()
  }

  get(key: Bytes, snapshot?: AbstractSnapshot): Bytes | undefined {
    try {
      this.#health.check()
      const stored = this.#engine.get(KEY_PREFIX + key, snapshot)
      return stored === undefined ? undefined : this.#decode(key, stored)
    } catch (error) {
      throw this.#explain(error)
    }
  }

  async page(range: Range, options: PageOptions, snapshot?: AbstractSnapshot): Promise<Page> {
    if (isEmpty(range)) return { keys: [], values: [], more: false }
    return this.#read(storedRange(range), options, KEY_PREFIX, snapshot)
  }

  pin(onLost?: () => void): PinnedStore {
    const snapshot = this.#snapshot()
    // A snapshot that is closing waits for an iterator's current step, and refuses its next.
    let users = 1
    const leave = (): void => {
      if (--users === 0) void snapshot.close()
    }
    let isOpen = true
    const release = (): void => {
      if (!isOpen) return
      isOpen = false
      remove()
      leave()
    }
    const remove = this.#pins.add(() => {
      release()
      onLost?.()
    })
    return {
      get: key => this.get(key, snapshot),
      page: (range, options) => {
        users++
        return this.page(range, options, snapshot).finally(leave)
      },
      release
    }
  }

  #snapshot(): AbstractSnapshot {
    if (this.#closing !== undefined) throw closedError()
    try {
      return this.#engine.db.snapshot()
    } catch (error) {
      throw this.#explain(error)
    }
  }

  write({ keys, values }: Writes, records: readonly RecordWrite[]): Promise<void> {
    if (this.#health.failure !== undefined) return Promise.reject(this.#health.failure)
    if (this.#closing !== undefined) return Promise.reject(closedError())
    if (keys.length === 0 && records.length === 0) return this.#written()
    const group = (this.#gathering ??= this.#newGroup())
    // Copies, since the steps may run after the caller has gone on.
    const steps = this.#fill(group.batch, { keys: [...keys], values: [...values] }, [...records])
    if (group.filling !== undefined || steps.next().done !== true) {
      group.filling = finish(steps, group.filling)
      // The commit reports it, but may not be waiting yet.
      group.filling.catch(() => {})
    }
    return group.done
  }

  reclaim(range: Range): void {
    if (!isEmpty(range)) this.#pins.reclaim(storedRange(range))
  }

  reclaimRecords(range: Range & { high: string }): void {
    this.#pins.reclaim(storedRecordRange(range))
  }

  async records(prefix: string): Promise<Array<[name: string, text: string]>> {
    const low = RECORD_PREFIX + escapeText(prefix)
    const all = { limit: Infinity, maxBytes: Infinity }
    const { keys, values } = await this.#read({ low, high: low + ESCAPED_END }, all, '')
    return keys.map((key, i) => [recordName(key), unescapeText(values[i])])
  }

  async recordNames(range: Range & { high: string }, limit: number): Promise<Omit<Page, 'values'>> {
    const options = { limit, maxBytes: BYTES_PER_TURN }
    const { keys, more } = await this.#read(storedRecordRange(range), options, '')
    return { keys: keys.map(recordName), more }
  }

  freeBytes(): number {
    const nowMs = performance.now()
    if (nowMs - this.#free.atMs > FREE_BYTES_FRESH_MS) {
      this.#free.atMs = nowMs
      try {
        this.#free.bytes = this.#engine.freeBytes()
      } catch {
        this.#engine.checkPresent()
        // A disk that cannot say how full it is should not be given more. But one that has failed
        // is not full, and the next write says what it is.
        if (this.#health.failure === undefined) this.#free.bytes = 0
      }
    }
    return Math.max(0, this.#free.bytes)
  }

  /** Finishes the writes already made. */
  close(): Promise<void> {
    this.#closing ??= Promise.allSettled([this.#written(), this.#reclaimer?.stop()]).then(() =>
      this.#engine.close()
    )
    return this.#closing
  }

  #written(): Promise<void> {
    return (this.#gathering ?? this.#committing)?.done ?? Promise.resolve()
  }

  #newGroup(): Group {
    // Waiting for the rest of this turn's input lets requests from several connections share the
    // fsync.
    if (this.#committing === undefined) {
      setImmediate(() => {
        this.#commit()
      })
    }
    let settle!: Pick<Group, 'resolve' | 'reject'>
    const done = new Promise<void>((resolve, reject) => {
      settle = { resolve, reject }
    })
    return { batch: this.#engine.batch(), done, ...settle }
  }

  /** Encodes one write into `batch`, and yields whenever it has done enough for one turn. */
  *#fill(batch: Batch, { keys, values }: Writes, records: readonly RecordWrite[]): Generator<void> {
    let [entries, bytes] = [0, 0]
    for (let i = 0; i < keys.length + records.length; i++) {
      if (entries >= STEP_KEYS || bytes >= BYTES_PER_TURN) {
        yield
        entries = bytes = 0
      }
      entries++
      const size =
        i < keys.length
          ? this.#addEntry(batch, keys[i], values[i])
          : addRecord(batch, records[i - keys.length])
      bytes += size
      this.#pins.writtenBytes += size
    }
  }

  /** Returns its size. */
  #addEntry(batch: Batch, key: Bytes, value: Bytes | null): number {
    if (value === null) {
      batch.delete(KEY_PREFIX + key)
      return key.length
    }
    batch.put(KEY_PREFIX + key, encodeValue(key, value))
    this.#free.bytes -= key.length + value.length
    return key.length + value.length
  }

  #commit(): void {
    const group = (this.#committing = this.#gathering)
    this.#gathering = undefined
    if (group === undefined) return
    this.#makeDurable(group).then(
      () => {
        this.#commit()
        group.resolve()
      },
      (error: unknown) => {
        // If the directory is gone, that explains whatever LevelDB has met.
        this.#engine.checkPresent()
        // The log may now end in half a record, and whatever was appended after that would be lost.
        const failure = this.#health.fail(error)
        group.reject(failure)
        this.#gathering?.reject(failure)
        this.#gathering = this.#committing = undefined
      }
    )
  }

  async #makeDurable({ batch, filling }: Group): Promise<void> {
    if (filling !== undefined) await filling
    this.#health.check()
    const { files } = this.#engine
    await (files === undefined ? batch.commit() : this.#commitToFiles(files, batch))
    this.#health.check()
  }

  /** A compaction that could not open a file makes every write fail, until LevelDB is reopened. */
  async #commitToFiles(files: Files, batch: Batch): Promise<void> {
    const pins = this.#pins
    if (!pins.isEmpty) pins.limitTo(this.freeBytes() === 0 ? 0 : this.capacity)
    let mustReopen = files.historyBytes > HISTORY_BYTES[pins.isEmpty ? 'unpinned' : 'pinned']
    for (let waitedMs = 0; ; waitedMs += COMMIT_RETRY_MS) {
      try {
        if (mustReopen) await files.reopen(() => pins.loseAll())
        return await batch.commit()
      } catch (error) {
        const mayWait = waitedMs < COMMIT_PATIENCE_MS && this.#closing === undefined
        if (!mayWait || !mayPass(error)) throw error
      }
      await sleep(COMMIT_RETRY_MS)
      this.checkUsable()
      mustReopen = true
    }
  }

  /**
   * LevelDB rewrites a table of its last level only if something comes down on it. So a key that
   * nobody can have is deleted at each end.
   */
  async #compact(files: Files, low: string, high: string): Promise<void> {
    this.#health.check()
    if (this.#closing !== undefined) return
    const [first, last] = [low, high].map(key => key + '\0' + ESCAPED_END)
    const { batch, done } = (this.#gathering ??= this.#newGroup())
    batch.delete(first)
    batch.delete(last)
    await done
    await files.compactRange(low, last)
  }

  /** `prefix` is cut from each key, and is no part of its checksum. */
  async #read(
    { low, high }: Range & { high: string },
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
      if (!this.#readers.tryAcquire(1)) await this.#readers.acquire(1)
      const page = await this.#drain(iterator, options, prefix)
      this.#health.check()
      return page
    } catch (error) {
      throw this.#explain(error)
    }
  }

  /** Gives up the place among the `#readers`. */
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
          const value = this.#decode(key, entry[1])
          page.keys.push(key)
          page.values.push(value)
          bytes += key.length + value.length
          if (bytes >= maxBytes) return page
        }
      }
      return page
    } finally {
      this.#readers.release(1)
      this.#engine.afterRead(page.keys.length, bytes)
      await iterator.close()
    }
  }

  #decode(key: string, stored: Stored): Bytes {
    const value = decodeValue(key, stored)
    if (value === undefined) {
      throw corrupt(this.#health.place, 'a stored entry does not match its checksum')
    }
    return value
  }

  #explain(error: unknown): RangemeshError {
    return this.#closing === undefined ? readFailure(this.#health.place, error) : closedError()
  }
}

/** Takes the remaining steps of a write, one in each turn, after those of the writes before it. */
async function finish(steps: Generator<void>, before: Promise<void> | undefined): Promise<void> {
  await before
  do await nextTurn()
  while (steps.next().done !== true)
}

/** Returns its size. */
function addRecord(batch: Batch, [name, text]: RecordWrite): number {
  const key = RECORD_PREFIX + escapeText(name)
  if (text === null) batch.delete(key)
  else batch.put(key, encodeValue(key, escapeText(text)))
  return key.length + (text?.length ?? 0)
}

function recordName(key: string): string {
  return unescapeText(key.slice(RECORD_PREFIX.length))
}

function storedRange({ low, high }: Range): { low: string; high: string } {
  return { low: KEY_PREFIX + low, high: high === null ? KEYS_END : KEY_PREFIX + high }
}

function storedRecordRange({ low, high }: Range & { high: string }): { low: string; high: string } {
  return { low: RECORD_PREFIX + escapeText(low), high: RECORD_PREFIX + escapeText(high) }
}
