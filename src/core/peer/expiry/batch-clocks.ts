import { MAX_TTL_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Range } from '../../../model/keys/range.js'
import { timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Batch, Reading } from '../../../model/protocol/batch.js'
import type { Clock } from '../../runtime/clock.js'
import { type Clocks, readingFor } from './clocks.js'
import { positionOf } from './deadline-index.js'

/** The part of a batch that concerns deadlines, while it is put together. */
export class BatchClocks {
  /** The span's clocks as they were at `readAt`, with this batch's changes. */
  readonly readings: Reading[]
  readonly readAt: number
  /** When the first of the deadlines that it sets is due, by this peer's clock. */
  dueAt = Infinity
  /** `BatchShape` explains these three. */
  readonly undated: Array<[number, number]> = []
  restamped = 0
  lapses = false
  readonly #clock: Clock
  readonly #span: Range

  constructor(clock: Clock, span: Range, clocks: Clocks) {
    this.#clock = clock
    this.#span = span
    this.readAt = clock.now()
    this.readings = clocks.read(this.readAt)
  }

  /** Turns the ttl of a value into a deadline. */
  stamp(key: Bytes, value: Bytes): Bytes {
    const ttl = timeOf(value)
    if (ttl === Infinity) return value
    const { now } = readingFor(this.readings, key) ?? this.#startClock()
    // No deadline may lie behind the sweeper.
    const leftMs = Math.max(1, Math.min(ttl, MAX_TTL_MS))
    this.dueAt = Math.min(this.dueAt, this.readAt + leftMs + 1)
    return withTime(withoutTime(value), Math.ceil(now + leftMs))
  }

  /** Where it starts is of no consequence, but it makes stored deadlines easier to read. */
  #startClock(): Reading {
    const { low, high } = this.#span
    const now = Math.max(1, this.#clock.wall())
    this.readings.push({ low, high, now, lapsed: 0, swept: positionOf(now) })
    return this.readings[0]
  }

  /** Nothing, for a span without deadlines. */
  get fields(): Pick<Batch, 'clocks' | 'undated' | 'restamped' | 'lapses'> {
    const { readings, undated, restamped, lapses } = this
    return readings.length + undated.length + restamped === 0
      ? {}
      : { clocks: readings, undated, restamped, lapses }
  }
}
