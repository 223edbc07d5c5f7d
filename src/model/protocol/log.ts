import * as v from 'valibot'
import type { Bytes } from '../keys/bytes.js'
import { hashOf } from '../keys/fingerprint.js'
import { unpackKeys, unpackValues } from '../keys/packed.js'
import { contains, intersect, overlaps, type Range } from '../keys/range.js'
import { Count, Ids, rangeFields } from '../layout/shapes.js'
import { expiryMarks, Keys, Values } from './batch.js'

/** Some keys, and a batch of theirs. A log has every change to them after that batch. */
export const FloorShape = v.object({ ...rangeFields, seq: Count })
export type Floor = v.InferOutput<typeof FloorShape>

export function floorOf({ low, high, seq }: Floor): Floor {
  return { low, high, seq }
}

/** What a batch changed. `values` is null if nobody watched it, or it is no longer recent. */
export const LogEntryShape = v.object({
  ...FloorShape.entries,
  keys: Keys,
  values: v.nullable(Values),
  fenced: Ids,
  mark: v.optional(Count),
  ...expiryMarks
})
export type LogEntry = v.InferOutput<typeof LogEntryShape>

/**
 * Batch numbers repeat in another mesh, and after a `recover` or the return of old directories.
 * So a cursor also names one batch by its mark. A log that has that batch has the same history.
 */
export const WitnessShape = v.object({ seq: Count, mark: Count })
export type Witness = v.InferOutput<typeof WitnessShape>

/** One run never gives two batches of a key the same number. */
export function markOf(run: string): number {
  return hashOf(run)
}

/** The mark of a span's base, which stands for the last batches of all its parents. */
export function markAfter(parents: ReadonlyArray<LogEntry | undefined>): number | undefined {
  const marks = parents.flatMap(last => last?.mark ?? [])
  return marks.length === 0 ? undefined : hashOf(marks.join())
}

/** The log of one span, as it travels. */
export const PackedLogShape = v.object({
  floors: v.array(FloorShape),
  entries: v.array(LogEntryShape)
})
export type PackedLog = v.InferOutput<typeof PackedLogShape>

/** Whether a log with these floors has every change to `range` after batch `seq`. */
export function reaches(floors: readonly Floor[], range: Range, seq: number): boolean {
  return floors.every(floor => floor.seq <= seq || !overlaps(floor, range))
}

/** The keys of an entry that lie in `range`. */
export function keysWithin(entry: LogEntry, range: Range): Bytes[] {
  if (!overlaps(entry, range)) return []
  const within = intersect(entry, range)
  return unpackKeys(entry.keys).filter(key => contains(within, key))
}

/** What a watch of `range` sees of an entry. A value is undefined if it was not kept. */
export function* changesOf(
  entry: LogEntry,
  range: Range
): Generator<[Bytes, Bytes | null | undefined]> {
  if (!overlaps(entry, range)) return
  const within = intersect(entry, range)
  let values: Array<Bytes | null> | undefined
  for (const [i, key] of unpackKeys(entry.keys).entries()) {
    if (i < (entry.restamped ?? 0) || !contains(within, key)) continue
    if (entry.values !== null) values ??= unpackValues(entry.values)
    yield [key, values?.[i]]
  }
}
