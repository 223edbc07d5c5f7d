// What the sweeper has its span do. `at` is the position of a clock among those of the span, which
// only these commands change.
import type { Bytes } from '../../../model/keys/bytes.js'
import { isEmpty, type Range } from '../../../model/keys/range.js'
import { isTimed, timeOf } from '../../../model/keys/timed.js'
import { coveredBy } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'
import { footprintsOf } from './footprint.js'
import type { Command } from './command.js'
import type { SizeLookup } from './size-lookup.js'

/** Any batch gives the holders the time, and has them store it. */
export const TELL_TIME: Command<true> = { bytes: 0, apply: () => true }

/** Deletes those of the keys that are still due, and notes how far the index has been `swept`. */
export function sweep(at: number, sizes: SizeLookup, swept: string): Command<true> {
  return {
    bytes: 0,
    before: 'anyone',
    advance: (builder, budget) => sizes.advance(builder, budget),
    apply(builder) {
      for (const key of sizes.keys) builder.expireIfDue(key)
      builder.clocks.readings[at].swept = swept
      return true
    }
  }
}

/** Has all keys that are due count as deleted, however many they are. */
export function lapse(at: number): Command<true> {
  return {
    bytes: 0,
    before: 'anyone',
    apply({ clocks }) {
      clocks.readings[at].lapsed = Math.floor(clocks.readings[at].now)
      clocks.lapses = true
      return true
    }
  }
}

/** Does away with a clock in whose part of the index nothing was left, if that `stillHolds`. */
export function dropClock(at: number, stillHolds: () => boolean): Command<true> {
  return {
    bytes: 0,
    apply(builder) {
      const { readings, dueAt } = builder.clocks
      // The sweeper goes past keys that have intents.
      const [intent] = builder.intentsIn(readings[at])
      if (stillHolds() && dueAt === Infinity && intent === undefined) readings.splice(at, 1)
      return true
    }
  }
}

/** Moves the first keys in the second clock's `range` to the main one, with their time left. */
export function restamp(range: Range): Command<true> {
  return {
    bytes: 0,
    preview: range,
    apply(builder: BatchBuilder, page = { keys: [], values: [], more: true }) {
      const { clocks, deadlines } = builder
      const left = new Map<Bytes, Bytes>()
      const due: Bytes[] = []
      for (const [i, key] of page.keys.entries()) {
        const value = page.values[i]
        if (!isTimed(value)) continue
        if (deadlines.isDue(key, timeOf(value))) due.push(key)
        else left.set(key, deadlines.withTimeLeft(key, value))
      }
      const { high } = coveredBy(page, range)
      const rest = high === null ? undefined : { ...clocks.readings[1], low: high }
      if (rest === undefined || isEmpty(rest)) clocks.readings.splice(1, 1)
      else clocks.readings[1] = rest
      builder.lookedUp = footprintsOf(page)
      for (const [key, value] of left) builder.restamp(key, value)
      for (const key of due) builder.write(key, null)
      return true
    }
  }
}
