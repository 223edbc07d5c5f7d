import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, indexAt, overlaps } from '../../../model/keys/range.js'
import type { Floor } from '../../../model/protocol/log.js'

/**
 * Catching up reads keys as they are, which may be some batches past the reader's position. The
 * changes of those batches are then left out, or the reader would see a key go back in time.
 */
export class ReadAhead {
  /** In order. Every key of a page was read. */
  #pages: Floor[] = []
  /** Single keys, and the ranges in which they lie. */
  readonly #keys = new Map<Bytes, number>()
  #ranges: Floor[] = []

  notePage({ low, high, seq }: Floor): void {
    this.#pages.push({ low, high, seq })
  }

  noteKeys({ low, high, seq }: Floor, keys: ReadonlyArray<{ key: Bytes }>): void {
    this.#ranges.push({ low, high, seq })
    for (const { key } of keys) this.#keys.set(key, seq)
  }

  /** Whether what was read of `key` has its change by batch `seq` in it. */
  has(key: Bytes, seq: number): boolean {
    const at = indexAt(this.#pages, key)
    if (at >= 0 && contains(this.#pages[at], key) && seq <= this.#pages[at].seq) return true
    return seq <= (this.#keys.get(key) ?? -1)
  }

  /** Forgets what the reader has gone past. */
  prune(positions: readonly Floor[]): void {
    const isAhead = (read: Floor): boolean =>
      positions.some(position => position.seq < read.seq && overlaps(position, read))
    this.#pages = this.#pages.filter(isAhead)
    this.#ranges = this.#ranges.filter(isAhead)
    if (this.#ranges.length === 0) this.#keys.clear()
  }
}
