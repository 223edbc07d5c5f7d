import { hashOf } from '../hash.js'
import type { RequestOf } from '../wire/messages.js'
import { finalGroups, groupKeyIn, partialGroups } from './groups.js'
import type { QueryPart } from './query-part.js'
import { sorted } from './sort.js'
import { partition } from './spool.js'

/** Lines in batches, and at the end the rows of the first table that the worker took in. */
export type Rows = AsyncGenerator<string[], number>

/**
 * Resolves once this worker's partial groups are ready for the others. Each group is then finished
 * by one worker, so the caller gets it once.
 */
export async function shaped(
  part: QueryPart,
  rows: Rows,
  { workers, shape: { group, order, limit } }: RequestOf<'shape'>
): Promise<Rows> {
  const { scratch } = part
  let load = 0
  let lines = (async function* (): AsyncGenerator<string[]> {
    load = yield* rows
  })()
  if (group !== undefined) {
    const finishers = group.by.length === 0 ? 1 : workers.length
    const partials = partialGroups(lines, group, scratch)
    const targetsOf = (line: string): number[] => [hashOf(groupKeyIn(line)) % finishers]
    const round = part.offer(await partition(partials, finishers, targetsOf, scratch))
    // Without a part in finishing them, `lines` stays as it is: used up.
    if (part.positionAmong(workers) < finishers) {
      lines = finalGroups(part.inbox(round, workers), group, scratch)
    }
  }
  return (async function* (): Rows {
    yield* order.length === 0 ? lines : sorted(lines, { order, limit }, scratch)
    return load
  })()
}
