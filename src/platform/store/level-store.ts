import type { AbstractSnapshot } from 'abstract-level'
import type {
  Page,
  PageOptions,
  PinnedStore,
  RecordWrite,
  Store,
  Writes
} from '../../core/runtime/store.js'
import type { RangemeshError } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { type Range, isEmpty } from '../../model/keys/range.js'
import type { Engine, Files } from './engine.js'
import {
  ESCAPED_END,
  KEY_PREFIX,
  recordKey,
  recordName,
  storedRange,
  storedRecordRange,
  unescapeText
} from './entry.js'
import { FreeSpace } from './free-space.js'
import { GroupCommit } from './group-commit.js'
import { BYTES_PER_TURN } from './limits.js'
import { OpenPins } from './open-pins.js'
import { pinnedStore } from './pinned-store.js'
import { Reader } from './reader.js'
import { Reclaimer } from './reclaimer.js'

/** The core's `Store`, over an engine on disk or in memory. */
export class LevelStore implements Store {
  readonly #engine: Engine
  readonly #reader: Reader
  readonly #commits: GroupCommit
  readonly #pins: OpenPins
  readonly #free: FreeSpace
  readonly #reclaimer: Reclaimer | undefined
  #closing: Promise<void> | undefined

  constructor(engine: Engine) {
    this.#engine = engine
    this.#reader = new Reader(engine)
    this.#free = new FreeSpace(engine)
    const { files } = engine
    this.#reclaimer =
      files &&
      new Reclaimer({
        approximateSize: (low, high) => files.approximateSize(low, high),
        compactRange: (low, high) => this.#compact(files, low, high),
        freeBytes: () => this.freeBytes()
      })
    this.#pins = new OpenPins(this.#reclaimer)
    this.#commits = new GroupCommit(engine, this.#pins, this.#free)
  }

  /** The peer's. Pins may keep as much again on disk, and are lost beyond that. */
  set capacity(bytes: number) {
    this.#pins.allowedBytes = bytes
  }

  get failure(): RangemeshError | undefined {
    return this.#engine.health.failure
  }

  /** Resolves to what has made the store unusable, if anything ever does. */
  get failed(): Promise<RangemeshError> {
    return this.#engine.health.failed
  }

  /** Throws unless the store is usable, and its files are still where they were opened. */
  checkUsable(): void {
    this.#engine.checkPresent()
    this.#engine.health.check()
  }

  get(key: Bytes, snapshot?: AbstractSnapshot): Bytes | undefined {
    return this.#reader.get(key, snapshot)
  }

  async page(range: Range, options: PageOptions, snapshot?: AbstractSnapshot): Promise<Page> {
    if (isEmpty(range)) return { keys: [], values: [], more: false }
    return this.#reader.page(storedRange(range), options, KEY_PREFIX, snapshot)
  }

  pin(onLost?: () => void): PinnedStore {
    return pinnedStore(this, this.#reader.snapshot(), this.#pins, onLost)
  }

  write(writes: Writes, records: readonly RecordWrite[]): Promise<void> {
    return this.#commits.write(writes, records)
  }

  reclaim(range: Range): void {
    if (!isEmpty(range)) this.#pins.reclaim(storedRange(range))
  }

  reclaimRecords(range: Range & { high: string }): void {
    this.#pins.reclaim(storedRecordRange(range))
  }

  async records(prefix: string): Promise<Array<[name: string, text: string]>> {
    const low = recordKey(prefix)
    const all = { limit: Infinity, maxBytes: Infinity }
    const { keys, values } = await this.#reader.page({ low, high: low + ESCAPED_END }, all, '')
    return keys.map((key, i) => [recordName(key), unescapeText(values[i])])
  }

  async recordNames(range: Range & { high: string }, limit: number): Promise<Omit<Page, 'values'>> {
    const options = { limit, maxBytes: BYTES_PER_TURN }
    const { keys, more } = await this.#reader.page(storedRecordRange(range), options, '')
    return { keys: keys.map(recordName), more }
  }

  freeBytes(): number {
    return this.#free.bytes()
  }

  /** Finishes the writes already made. */
  close(): Promise<void> {
    this.#reader.close()
    this.#closing ??= Promise.allSettled([this.#commits.close(), this.#reclaimer?.stop()]).then(
      () => this.#engine.close()
    )
    return this.#closing
  }

  /**
   * LevelDB rewrites a table of its last level only if something comes down on it. So a key that
   * nobody can have is deleted at each end.
   */
  async #compact(files: Files, low: string, high: string): Promise<void> {
    this.#engine.health.check()
    if (this.#closing !== undefined) return
    const [first, last] = [low, high].map(key => key + '\0' + ESCAPED_END)
    await this.#commits.deleteStored([first, last])
    await files.compactRange(low, last)
  }
}
