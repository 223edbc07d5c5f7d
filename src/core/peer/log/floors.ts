import * as v from 'valibot'
import { covers, hull, intersect, overlaps, type Range } from '../../../model/keys/range.js'
import { Count } from '../../../model/layout/shapes.js'
import { type Floor, FloorShape } from '../../../model/protocol/log.js'

/**
 * Records before the position `from` may name the same keys, but are left from an earlier time
 * that this peer held them.
 */
export const StoredFloorShape = v.object({ ...FloorShape.entries, from: Count })
export type StoredFloor = v.InferOutput<typeof StoredFloorShape>

export function clipped(floors: readonly StoredFloor[], range: Range): StoredFloor[] {
  return floors
    .filter(floor => overlaps(floor, range))
    .map(floor => ({ ...floor, ...intersect(floor, range) }))
}

export function atLeast(floors: readonly StoredFloor[], seq: number): StoredFloor[] {
  return floors.map(floor => ({ ...floor, seq: Math.max(floor.seq, seq) }))
}

/** Makes one of neighbours that are alike, as the halves of a split are when they meet again. */
export function joined(floors: readonly StoredFloor[]): StoredFloor[] {
  const all: StoredFloor[] = []
  for (const floor of floors) {
    const last = all.at(-1)
    const isAlike = last?.high === floor.low && last.seq === floor.seq && last.from === floor.from
    if (isAlike) all[all.length - 1] = { ...last, high: floor.high }
    else all.push(floor)
  }
  return all
}

/** The floors once an entry is dropped. One that covers them all makes them one. */
export function raised(floors: StoredFloor[], dropped: Floor): StoredFloor[] {
  const { low, high, seq } = dropped
  if (floors.every(floor => floor.seq <= seq && covers(dropped, floor))) {
    return [{ low, high, seq, from: Math.max(...floors.map(floor => floor.from)) }]
  }
  return floors.map(floor =>
    overlaps(floor, dropped) && floor.seq < seq ? { ...floor, seq } : floor
  )
}

/** The ranges in which the entry stored at `position` belongs to the log with these floors. */
export function visibleParts(floors: StoredFloor[], entry: Floor, position: number): Range[] {
  const touched = floors.filter(floor => overlaps(floor, entry))
  const parts = touched
    .filter(floor => floor.from <= position && floor.seq < entry.seq)
    .map(floor => intersect(floor, entry))
  return parts.length > 1 && parts.length === touched.length ? [hull(parts)] : parts
}
