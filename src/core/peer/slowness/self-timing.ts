import { LAG_WINDOW_MS } from '../../../limits.js'
import type { Delays } from '../../../model/layout/lag.js'
import type { Clock } from '../../runtime/clock.js'
import type { Store } from '../../runtime/store.js'
import type { ReadFailures } from './read-failures.js'

/** The weight of the newest tick in the mean lateness. */
const NEWEST = 0.2

/** What a peer measures of its own disk, link and processor. */
export class SelfTiming {
  readonly reads: ReadFailures
  readonly #clock: Clock
  /** When each write that is not yet on disk was made, oldest first. */
  readonly #writes = new Set<{ at: number }>()
  #lastWriteMs = 0
  #roundTrips: Array<{ at: number; ms: number }> = []
  #linkMs = 0
  #busyMs = 0
  #sent = { at: 0, bytes: 0, perMs: 0 }

  constructor(clock: Clock, reads: ReadFailures) {
    this.#clock = clock
    this.reads = reads
  }

  get delays(): Delays {
    const diskMs = Math.max(this.#lastWriteMs, this.stalledMs)
    return { diskMs, linkMs: this.#linkMs, busyMs: this.#busyMs, bytesPerMs: this.#sent.perMs }
  }

  /** How long the oldest write has been waiting for the disk, or reads have been failing. */
  get stalledMs(): number {
    const [oldest] = this.#writes
    const waitedMs = this.#writes.size === 0 ? 0 : this.#clock.now() - oldest.at
    return Math.max(waitedMs, this.reads.failingMs)
  }

  get isWriting(): boolean {
    return this.#writes.size > 0
  }

  /** The same store, with its writes timed and its reads watched. */
  timed(store: Store): Store {
    return {
      ...this.reads.watch(store),
      reclaim: range => store.reclaim(range),
      reclaimRecords: range => store.reclaimRecords(range),
      freeBytes: () => store.freeBytes(),
      write: (writes, records) => {
        const written = store.write(writes, records)
        if (writes.keys.length + records.length > 0) this.#time(written)
        return written
      }
    }
  }

  #time(written: Promise<void>): void {
    const write = { at: this.#clock.now() }
    const end = (): void => {
      this.#writes.delete(write)
      this.#lastWriteMs = this.#clock.now() - write.at
    }
    this.#writes.add(write)
    written.then(end, end)
  }

  /** The least of them is this peer's own doing: the rest may be the far side's, or a queue's. */
  noteRoundTrip(ms: number): void {
    const at = this.#clock.now()
    this.#roundTrips = this.#roundTrips.filter(trip => at - trip.at < LAG_WINDOW_MS)
    this.#roundTrips.push({ at, ms })
    this.#linkMs = Math.min(...this.#roundTrips.map(trip => trip.ms))
  }

  noteTick(lateMs: number, sentBytes: number): void {
    this.#busyMs += NEWEST * (Math.min(Math.max(0, lateMs), LAG_WINDOW_MS) - this.#busyMs)
    const at = this.#clock.now()
    if (at - this.#sent.at < LAG_WINDOW_MS / 2) return
    const perMs = Math.max(0, sentBytes - this.#sent.bytes) / (at - this.#sent.at)
    this.#sent = { at, bytes: sentBytes, perMs }
  }
}
