import type { AbstractSnapshot } from 'abstract-level'
import type { Range } from '../../model/keys/range.js'
import type { Health } from './health.js'

export interface Batch {
  put: (key: string, value: string) => void
  delete: (key: string) => void
  /** Atomic, and durable when it resolves. The batch is not used afterwards. */
  commit: () => Promise<void>
}

/** What differs between a store on disk and one in memory. */
export interface Engine {
  readonly health: Health
  readonly db: {
    iterator: (options: IteratorOptions) => EntryIterator
    snapshot: () => AbstractSnapshot
  }
  /** Fails `health` if the store's files are no longer where they were opened. */
  checkPresent: () => void
  /** For the users' keys only. Records are read with an iterator. */
  get: (key: string, snapshot?: AbstractSnapshot) => string | undefined
  batch: () => Batch
  /** Told how much an iterator that is now closed had read. */
  afterRead: (entries: number, bytes: number) => void
  reclaim: (range: Range & { high: string }) => void
  freeBytes: () => number
  close: () => Promise<void>
}

interface IteratorOptions {
  gte: string
  lt: string
  reverse?: boolean
  highWaterMarkBytes?: number
  snapshot?: AbstractSnapshot
}

export interface EntryIterator {
  nextv: (size: number) => Promise<Array<[string, string]>>
  close: () => Promise<void>
}
