import type { Bytes } from '../../model/keys/bytes.js'
import { unpackKeys, unpackValues } from '../../model/keys/packed.js'
import { after, type Range } from '../../model/keys/range.js'
import { bytesOf } from '../../model/keys/spaces.js'
import type { Size } from '../../model/layout/layout.js'

/** Writes in order, as two columns. A `null` value deletes its key. */
export interface Writes {
  readonly keys: readonly Bytes[]
  readonly values: ReadonlyArray<Bytes | null>
}

/**
 * A peer's own bookkeeping: a name, and text to keep under it or `null` to remove it. Both may hold
 * any character.
 */
export type RecordWrite = readonly [name: string, text: string | null]

export interface PageOptions {
  reverse?: boolean
  limit: number
  /** The page ends soon after it holds this much. It holds at least one entry if the range does. */
  maxBytes: number
}

export interface Page {
  keys: Bytes[]
  values: Bytes[]
  /**
   * False only if the range holds nothing beyond this page. A page cut short by `limit` may say
   * true either way.
   */
  more: boolean
}

/** Keys and values, in order. */
export interface Entries {
  get: (key: Bytes) => Bytes | undefined
  /** Reads the start of `range` as it is at the moment of the call. */
  page: (range: Range, options: PageOptions) => Promise<Page>
}

/** The store as it was at one moment. Pages that were begun before `release` are finished. */
export interface PinnedStore extends Entries {
  release: () => void
}

/**
 * What a peer keeps: the users' keys, and apart from them its records. A read that meets damage
 * fails with `CORRUPT`, and one that fails otherwise with `UnreadableDisk`, after which the store
 * is as usable as before. Once a write has failed, every later write fails too.
 */
export interface Store extends Entries {
  /**
   * It shows every write that has resolved, and may show any part of those that have not. If the
   * store has to release it, as when it keeps too much of the disk, `onLost` is called.
   */
  pin: (onLost?: () => void) => PinnedStore
  /**
   * Atomic, and on disk when it resolves. Writes take effect and resolve in the order of the calls,
   * so an empty one waits for those before it. Reads may see a write at any time after the call.
   */
  write: (writes: Writes, records: readonly RecordWrite[]) => Promise<void>
  /**
   * Says that many keys of `range` were deleted, so that their room can be given back in the
   * background.
   */
  reclaim: (range: Range) => void
  /** The same for the records whose names lie in `range`. */
  reclaimRecords: (range: Range & { high: string }) => void
  /** The records whose names start with `prefix`, in no promised order. */
  records: (prefix: string) => Promise<Array<[name: string, text: string]>>
  /** The names of the first records in `range`, as they are at the moment of the call. */
  recordNames: (range: Range & { high: string }, limit: number) => Promise<Omit<Page, 'values'>>
  /** Bytes that the disk can still safely take; `Infinity` is never returned. */
  freeBytes: () => number
}

export const NO_WRITES: Writes = { keys: [], values: [] }

/** The part of `range` of which `page` has every key. */
export function coveredBy(page: Page, range: Range, reverse = false): Range {
  const last = page.keys.at(-1)
  if (!page.more || last === undefined) return range
  return reverse ? { low: last, high: range.high } : { low: range.low, high: after(last) }
}

export function unpackWrites(packed: { keys: string; values: string }): Writes {
  return { keys: unpackKeys(packed.keys), values: unpackValues(packed.values) }
}

/** The entries that `writes` put, whatever they replace. */
export function sizeOfWrites({ keys, values }: Writes): Size {
  const size = { keys: 0, bytes: 0 }
  for (let i = 0; i < keys.length; i++) {
    const value = values[i]
    if (value === null) continue
    size.keys++
    size.bytes += bytesOf(keys[i], value)
  }
  return size
}
