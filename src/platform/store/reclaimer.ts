import { messageOf } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { compareKeys } from '../../model/keys/range.js'
import { ENTRIES_AND_RECORDS, type StoredRange } from './entry.js'
import {
  MAX_RECLAIM_RANGES,
  MIN_PINNED_BYTES,
  RECLAIM_DELAY_MS,
  RECLAIM_SLICE_BYTES
} from './limits.js'
import { log } from './log.js'

interface Compactable {
  approximateSize: (low: Bytes, high: Bytes) => Promise<number>
  compactRange: (low: Bytes, high: Bytes) => Promise<void>
  freeBytes: () => number
}

/** Keys that agree in this many leading bytes are compacted together. */
const CUT_BYTES = 64

/**
 * Compacts ranges whose keys were deleted, a slice at a time. Until then iterators must skip the
 * tombstones. It also clears away the old versions that were kept for pins.
 */
export class Reclaimer {
  readonly #db: Compactable
  #waiting: StoredRange[] = []
  #timer: NodeJS.Timeout | undefined
  /** When the timer was set, until it fires. */
  #scheduledAtMs = -Infinity
  #running: Promise<void> | undefined
  #stopped = false
  #oldVersionBytes = 0
  #nextLookBytes = MIN_PINNED_BYTES

  constructor(db: Compactable) {
    this.#db = db
  }

  add(range: StoredRange): void {
    this.#waiting = merge([...this.#waiting, range])
    // While the deletes go on, each compaction would rewrite what the next batches delete.
    const mayWait = performance.now() - this.#scheduledAtMs < RECLAIM_DELAY_MS.most
    if (mayWait) this.#timer?.refresh()
    this.#schedule()
  }

  /** Says that up to `bytes` of old versions, anywhere in the store, are no longer needed. */
  addOldVersions(bytes: number): void {
    this.#oldVersionBytes += bytes
    this.#schedule()
  }

  async stop(): Promise<void> {
    this.#stopped = true
    clearTimeout(this.#timer)
    await this.#running
  }

  #schedule(): void {
    const hasWork = this.#waiting.length > 0 || this.#oldVersionBytes > this.#nextLookBytes
    if (this.#stopped || this.#timer !== undefined || !hasWork) return
    this.#scheduledAtMs = performance.now()
    this.#timer = setTimeout(() => {
      this.#scheduledAtMs = -Infinity
      const ranges = this.#waiting.splice(0)
      this.#running = this.#compact(ranges)
        // If the disk is at fault, the next write says so.
        .catch((error: unknown) => {
          log('compaction failed: %s', messageOf(error))
          this.#waiting = merge([...this.#waiting, ...ranges])
        })
        .finally(() => {
          this.#timer = undefined
          this.#schedule()
        })
    }, RECLAIM_DELAY_MS.least).unref()
  }

  async #compact(ranges: StoredRange[]): Promise<void> {
    if (await this.#isAllDue()) ranges.splice(0, Infinity, ENTRIES_AND_RECORDS)
    for (const range of ranges) {
      for (let low = range.low; low < range.high && !this.#stopped;) {
        const cut = await this.#endOfSlice(low, range.high)
        await this.#db.compactRange(low, cut)
        low = cut
      }
    }
  }

  /** At a third of the store, so that the work keeps in proportion to what was written. */
  async #isAllDue(): Promise<boolean> {
    if (this.#oldVersionBytes <= this.#nextLookBytes) return false
    const size = await this.#db.approximateSize(ENTRIES_AND_RECORDS.low, ENTRIES_AND_RECORDS.high)
    const isDue = this.#oldVersionBytes > Math.min(size / 3, this.#db.freeBytes())
    if (isDue) this.#oldVersionBytes = 0
    this.#nextLookBytes = this.#oldVersionBytes + MIN_PINNED_BYTES
    return isDue
  }

  /**
   * Bisects the key space by size on disk: the keys themselves are deleted, so they cannot be
   * listed.
   */
  async #endOfSlice(low: Bytes, high: Bytes): Promise<Bytes> {
    if ((await this.#db.approximateSize(low, high)) <= RECLAIM_SLICE_BYTES) return high
    let [tooSmall, tooLarge] = [low, high]
    for (
      let cut = midpoint(low, high);
      cut > tooSmall && cut < tooLarge;
      cut = midpoint(tooSmall, tooLarge)
    ) {
      const bytes = await this.#db.approximateSize(low, cut)
      if (bytes > RECLAIM_SLICE_BYTES) tooLarge = cut
      else if (bytes < RECLAIM_SLICE_BYTES / 2) tooSmall = cut
      else return cut
    }
    return tooLarge
  }
}

function midpoint(low: Bytes, high: Bytes): Bytes {
  const toNumber = (key: Bytes): bigint =>
    BigInt(
      '0x' + Buffer.from(key.slice(0, CUT_BYTES).padEnd(CUT_BYTES, '\0'), 'latin1').toString('hex')
    )
  const middle = (toNumber(low) + toNumber(high)) / 2n
  return Buffer.from(middle.toString(16).padStart(CUT_BYTES * 2, '0'), 'hex').toString('latin1')
}

export function merge(ranges: StoredRange[]): StoredRange[] {
  const merged: StoredRange[] = []
  for (const { low, high } of ranges.sort((a, b) => compareKeys(a.low, b.low))) {
    const last = merged.at(-1)
    if (last === undefined || (low > last.high && merged.length < MAX_RECLAIM_RANGES)) {
      merged.push({ low, high })
    } else if (high > last.high) {
      last.high = high
    }
  }
  return merged
}
