import type { Range } from '../keys/range.js'

export interface Batch {
  put: (key: string, value: string) => void
  delete: (key: string) => void
  /** Atomic, and durable when it resolves. The batch is not used afterwards. */
  commit: () => Promise<void>
}

/** What differs between a store on disk and one in memory. */
export interface Engine {
  /** Names the store in errors. */
  readonly place: string
  readonly db: { iterator: (options: IteratorOptions) => EntryIterator }
  /** Throws if damage has come to light since the store was opened. */
  checkIntact: () => void
  get: (key: string) => string | undefined
  batch: () => Batch
  /** Told how much an iterator that is now closed had read. */
  afterRead: (entries: number, bytes: number) => void
  reclaim: (range: Range & { high: string }) => void
  freeBytes: () => number
  /** `intact` says that every write succeeded. */
  close: (intact: boolean) => Promise<void>
}

interface IteratorOptions { gte: string, lt: string, reverse?: boolean, highWaterMarkBytes?: number }

interface EntryIterator {
  nextv: (size: number) => Promise<Array<[string, string]>>
  all: () => Promise<Array<[string, string]>>
  close: () => Promise<void>
}
