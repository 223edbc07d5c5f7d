import type { StoredRange } from './entry.js'
import { MIN_PINNED_BYTES } from './limits.js'
import { type Reclaimer, merge } from './reclaimer.js'

interface OpenPin {
  writtenBefore: number
  /** Deleted while this pin was open, so there is no use in compacting them yet. */
  deleted: StoredRange[]
  lose: () => void
}

/**
 * Counts the disk that pins keep. LevelDB keeps every version that is newer than its oldest
 * snapshot, so a pin costs as much as has been written since it was made.
 */
export class OpenPins {
  /** All that the store has been given since it was opened. */
  writtenBytes = 0
  /** What they may keep while the disk has room. */
  allowedBytes = Infinity
  readonly #reclaimer: Reclaimer | undefined
  /** The oldest first. */
  readonly #open: OpenPin[] = []

  constructor(reclaimer: Reclaimer | undefined) {
    this.#reclaimer = reclaimer
  }

  get isEmpty(): boolean {
    return this.#open.length === 0
  }

  /** Returns the function that removes it, which `lose` has to call. */
  add(lose: () => void): () => void {
    const pin = { writtenBefore: this.writtenBytes, deleted: [], lose }
    this.#open.push(pin)
    return () => this.#remove(pin)
  }

  /** Has `range` compacted once no pin needs what was in it. */
  reclaim(range: StoredRange): void {
    const last = this.#open.at(-1)
    if (last === undefined) this.#reclaimer?.add(range)
    else last.deleted = merge([...last.deleted, range])
  }

  /** Ends the pins that keep more than is allowed. */
  loseCostly(freeBytes: number): void {
    const allowedBytes = freeBytes === 0 ? 0 : this.allowedBytes
    const earliest = this.writtenBytes - Math.max(allowedBytes, MIN_PINNED_BYTES)
    while (!this.isEmpty && this.#open[0].writtenBefore < earliest) this.#open[0].lose()
  }

  loseAll(): void {
    while (!this.isEmpty) this.#open[0].lose()
  }

  #remove(pin: OpenPin): void {
    const at = this.#open.indexOf(pin)
    this.#open.splice(at, 1)
    if (at > 0) {
      const older = this.#open[at - 1]
      older.deleted = merge([...older.deleted, ...pin.deleted])
      return
    }
    for (const range of pin.deleted) this.#reclaimer?.add(range)
    const keptUntil = this.#open.at(0)?.writtenBefore ?? this.writtenBytes
    this.#reclaimer?.addOldVersions(keptUntil - pin.writtenBefore)
  }
}
