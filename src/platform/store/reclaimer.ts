import type { ClassicLevel } from 'classic-level'
import { messageOf } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { compareKeys } from '../../model/keys/range.js'
import { MAX_RECLAIM_RANGES, RECLAIM_DELAY_MS, RECLAIM_SLICE_BYTES } from './limits.js'
import { log } from './log.js'

interface DeletedRange {
  low: Bytes
  high: Bytes
}

/** Keys that agree in this many leading bytes are compacted together. */
const CUT_BYTES = 64

/**
 * Compacts ranges whose keys were deleted, a slice at a time. Until then iterators must skip the
 * tombstones.
 */
export class Reclaimer {
  readonly #db: ClassicLevel
  #waiting: DeletedRange[] = []
  #timer: NodeJS.Timeout | undefined
  #running: Promise<void> | undefined
  #stopped = false

  constructor(db: ClassicLevel) {
    this.#db = db
  }

  add(range: DeletedRange): void {
    this.#waiting = merge([...this.#waiting, range])
    this.#schedule()
  }

  async stop(): Promise<void> {
    this.#stopped = true
    clearTimeout(this.#timer)
    await this.#running
  }

  #schedule(): void {
    if (this.#stopped || this.#timer !== undefined || this.#waiting.length === 0) return
    this.#timer = setTimeout(() => {
      this.#running = this.#compact(this.#waiting.splice(0))
        // If the disk is at fault, the next write says so.
        .catch((error: unknown) => {
          log('compaction failed: %s', messageOf(error))
        })
        .finally(() => {
          this.#timer = undefined
          this.#schedule()
        })
    }, RECLAIM_DELAY_MS).unref()
  }

  async #compact(ranges: DeletedRange[]): Promise<void> {
    for (const range of ranges) {
      for (let low = range.low; low < range.high && !this.#stopped;) {
        const cut = await this.#endOfSlice(low, range.high)
        await this.#db.compactRange(low, cut)
        low = cut
      }
    }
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

function merge(ranges: DeletedRange[]): DeletedRange[] {
  const merged: DeletedRange[] = []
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
