// Deadlines are measured by a clock that belongs to the span, and is never compared with any other.
// It runs on each holder's monotonic clock. Every batch carries the owner's reading, and a holder
// that gets one sets its own to that. So a holder's clock may be slow, by the time that the batch
// took or that the holder was off, but it is never fast: no key expires early.
//
// Spans that merge bring a clock each. The first is the main one, and the others stand for their
// own ranges until the sweeper has restamped the keys there.
import type { Bytes } from '../../../model/keys/bytes.js'
import {
  contains,
  intersect,
  overlaps,
  type Range,
  sameBounds,
  uncovered
} from '../../../model/keys/range.js'
import type { Reading } from '../../../model/protocol/batch.js'
import { positionOf } from './deadline-index.js'

/** The clock that the deadline of `key` is measured by. */
export function readingFor(readings: readonly Reading[], key: Bytes): Reading | undefined {
  return readings.findLast(reading => contains(reading, key))
}

/** Whether keys may be stored that count as deleted. */
export function hasLapsedKeys({ swept, lapsed }: Reading): boolean {
  return lapsed > 0 && swept < positionOf(lapsed + 1)
}

/** A span's clocks at one holder. They run, but are not changed. */
export class Clocks {
  static readonly NONE = new Clocks([], 0)
  readonly #readings: readonly Reading[]
  readonly #readAt: number

  /** They showed no less than `readings` at the time `readAt` of this peer's monotonic clock. */
  constructor(readings: readonly Reading[] | undefined, readAt: number) {
    this.#readings = readings ?? []
    this.#readAt = readAt
  }

  /** The clocks of a span that was cut or merged from `parents`. The largest gives the main one. */
  static inherit(
    parents: ReadonlyArray<{ clocks: Clocks; size: { keys: number } }>,
    { low, high }: Range,
    now: number
  ): Clocks {
    const span = { low, high }
    const clip = (reading: Reading): Reading[] =>
      overlaps(reading, span) ? [{ ...reading, ...intersect(reading, span) }] : []
    const [first, ...rest] = parents
      .filter(parent => !parent.clocks.isEmpty)
      .sort((a, b) => b.size.keys - a.size.keys)
      .map(parent => parent.clocks.read(now))
    if (first === undefined) return Clocks.NONE
    const others = rest.flatMap(([main, ...own]) => [
      ...own,
      ...uncovered(main, own).map(range => ({ ...main, low: range.low, high: range.high }))
    ])
    const [main, ...own] = first
    return new Clocks([{ ...main, ...span }, ...[...own, ...others].flatMap(clip)], now)
  }

  get isEmpty(): boolean {
    return this.#readings.length === 0
  }

  get hasLapsedKeys(): boolean {
    return this.#readings.some(hasLapsedKeys)
  }

  read(now: number): Reading[] {
    return this.#readings.map(reading => ({ ...reading, now: reading.now + (now - this.#readAt) }))
  }

  /** As they are sent and stored. */
  pack(now: number): Reading[] | undefined {
    return this.isEmpty ? undefined : this.read(now)
  }

  /** None of two holders with the same last batch is fast, so the later one is the nearer. */
  caughtUpWith(other: Clocks, now: number): Clocks {
    const theirs = other.read(now)
    const later = (own: Reading, i: number): Reading => {
      const isSame = i < theirs.length && sameBounds(own, theirs[i])
      return isSame ? { ...own, now: Math.max(own.now, theirs[i].now) } : own
    }
    return new Clocks(this.read(now).map(later), now)
  }
}
