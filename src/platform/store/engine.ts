import type { AbstractSnapshot } from 'abstract-level'
import type { Stored } from './entry.js'
import type { Health } from './health.js'

export interface Batch {
  /** A user's entry comes with the `hashKey` of its key, without the prefix. */
  put: (key: string, value: Stored, keyHash?: number) => void
  delete: (key: string) => void
  /**
   * Atomic, and durable when it resolves, unless `health` has failed by then. After a failure and a
   * `reopen`, it may be made again.
   */
  commit: () => Promise<void>
}

/** What differs between a store on disk and one in memory. */
export interface Engine {
  readonly health: Health
  readonly files?: Files
  readonly db: {
    iterator: (options: IteratorOptions) => EntryIterator
    snapshot: () => AbstractSnapshot
  }
  /** Fails `health` if the store's files are no longer where they were opened. */
  checkPresent: () => void
  /** For the users' keys only. Records are read with an iterator. */
  get: (key: string, keyHash: number, snapshot?: AbstractSnapshot) => Stored | undefined
  batch: () => Batch
  /** Told how much an iterator that is now closed had read. */
  afterRead: (entries: number, bytes: number) => void
  freeBytes: () => number
  close: () => Promise<void>
}

/** What only a store on disk has to look after. */
export interface Files {
  /** How much LevelDB has written about its compactions since it was opened. */
  readonly historyBytes: number
  approximateSize: (low: string, high: string) => Promise<number>
  compactRange: (low: string, high: string) => Promise<void>
  /** Ends every snapshot and iterator. Reads fail until one has succeeded. */
  reopen: (beforeClosing: () => void) => Promise<void>
}

export interface IteratorOptions {
  gte: string
  lt: string
  limit: number
  reverse?: boolean
  highWaterMarkBytes?: number
  snapshot?: AbstractSnapshot
}

export interface EntryIterator {
  /** About `size` entries, and none at the end. */
  nextv: (size: number) => Promise<Array<[string, Stored]>>
  /** Rejects if something could not be read. Trust no entry until it resolves. */
  close: () => Promise<void>
}
