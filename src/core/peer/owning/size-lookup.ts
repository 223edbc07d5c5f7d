import type { Bytes } from '../../../model/keys/bytes.js'
import type { Budget } from '../../runtime/budget.js'
import type { BatchBuilder } from './batch-builder.js'
import type { Footprint } from './footprint.js'

/** The values of this many keys are quickly read, however large they are. */
const FEW_KEYS = 4

/**
 * Finds, step by step, the sizes of the entries that a command replaces. A few kilobytes of keys
 * can stand for gigabytes of values, each of which has to be read for that.
 */
export class SizeLookup {
  readonly keys: readonly Bytes[]
  /** As of batch `#seq`. */
  readonly #sizes = new Map<Bytes, Footprint>()
  #seq = 0

  constructor(keys: readonly Bytes[]) {
    this.keys = keys
  }

  /** Of the entries that it has read. */
  get bytes(): number {
    let bytes = 0
    for (const size of this.#sizes.values()) bytes += Math.max(0, size.bytes)
    return bytes
  }

  /** True once `builder` knows them all. */
  advance(builder: BatchBuilder, budget: Budget): boolean {
    if (this.keys.length <= FEW_KEYS) return true
    this.#forgetChanged(builder)
    for (const key of this.keys) {
      if (this.#sizes.has(key)) continue
      if (budget.isSpent) return false
      this.#sizes.set(key, builder.storedAt(key, budget))
    }
    builder.lookedUp = this.#sizes
    return true
  }

  #forgetChanged({ replica }: BatchBuilder): void {
    const { log } = replica
    if (!log.reaches(replica, this.#seq)) this.#sizes.clear()
    if (this.#sizes.size > 0) {
      for (const entry of log.after(this.#seq)) {
        for (const key of log.keysOf(entry)) this.#sizes.delete(key)
      }
    }
    this.#seq = replica.seq
  }
}
