// Counts of distinct values. A subtotal cannot hold a group's values, which may be millions. So
// each travels to the worker that finishes its group as a line of its own, a sighting: the group's
// key, a tab, the number of the measure, a space, and the value.
import type { Value } from '../api.js'
import { hashOf } from '../hash.js'
import { SPILL_PARTITIONS } from '../limits.js'
import { GroupTable } from './group-table.js'
import { type Batches, joinKey } from './lines.js'
import type { Scratch } from './scratch.js'
import { partition } from './spool.js'

export function sightingOf(groupKey: string, measure: number, value: Value): string {
  return `${groupKey}\t${measure} ${joinKey(value)}`
}

/** The number of the measure that a line counts for, if it is a sighting. */
export function measureSightedIn(line: string): number | undefined {
  const start = line.indexOf('\t') + 1
  return line[start] === '[' ? undefined : Number(line.slice(start, line.indexOf(' ', start)))
}

/** Each sighting once, and all the other lines. What does not fit in memory is partitioned. */
export async function* withoutRepeats(
  batches: Batches,
  scratch: Scratch,
  depth = 1
): AsyncGenerator<string[]> {
  const seen = new GroupTable(0, scratch)
  // Once one is turned away, all new ones are: it must not be taken in when it comes again.
  let isClosed = false
  function targetsOf(line: string): number[] {
    if (measureSightedIn(line) === undefined) return [0]
    isClosed ||= seen.isFull
    if (isClosed && !seen.has(line)) return [1 + (hashOf(line, depth) % SPILL_PARTITIONS)]
    seen.change(line, () => {})
    return []
  }
  const [others, ...later] = await partition(batches, 1 + SPILL_PARTITIONS, targetsOf, scratch)
  yield* seen.drain(line => line)
  yield* others.drain()
  for (const spool of later) {
    if (spool.lines > 0) yield* withoutRepeats(spool.drain(), scratch, depth + 1)
  }
}
