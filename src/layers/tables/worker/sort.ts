// A merge sort. Its runs wait in spools, and so on disk once memory is short.
import { sum } from '../../../model/balance/loads.js'
import { inSlices } from '../../pace.js'
import { RUN_CHARS, RUN_ROWS, RUNS_IN_A_MERGE } from '../limits.js'
import { comparing, merge, type Ranked, ranked, readRanked } from '../query/order.js'
import { upTo } from '../query/streams.js'
import type { Shape } from '../wire/shape.js'
import { type Batches, copiesIn, fieldsReader, inBatches } from './lines.js'
import type { Scratch } from './scratch.js'
import { Spool } from './spool.js'

/** The first `limit` lines in order, each after the values that it is ordered by. */
export async function* sorted(
  batches: Batches,
  { order, limit }: Shape,
  scratch: Scratch
): AsyncGenerator<string[]> {
  const compare = comparing(order)
  const fields = order.map(({ of }) => of)
  const valuesIn = fieldsReader(fields)
  const copies = copiesIn(fields)
  const workOf = (line: string): number => copies * line.length + 8 * order.length
  const runs: Spool[] = []
  let run: Ranked[] = []
  let chars = 0
  /** The last of `limit` lines that have been seen. No line after it is needed. */
  let worst: Ranked | undefined

  async function endRun(): Promise<void> {
    await scratch.ownTurn()
    const best = run.sort(compare).slice(0, limit)
    if (best.length === limit) worst = best.at(-1)
    const spool = new Spool(scratch)
    for (const lines of inBatches(best.map(({ line }) => line))) await spool.add(lines)
    await spool.flush()
    runs.push(spool)
    run = []
    chars = 0
  }

  async function* merged(some: Spool[]): AsyncGenerator<string[]> {
    const sources = some.map(spool => readRanked(spool.drain()))
    // A merge holds a block of each run, and long rows make long blocks.
    const bytes = 2 * sum(some.map(spool => spool.largestBlockBytes))
    scratch.keep(bytes)
    for await (const batch of upTo(limit, merge(sources, compare, scratch.pace))) {
      yield batch.map(({ line }) => line)
    }
    for (const spool of some) spool.discard()
    scratch.free(bytes)
  }

  for await (const lines of batches) {
    for await (const slice of inSlices(lines, workOf, scratch.pace)) {
      for (const line of slice) {
        const item = ranked(valuesIn(line), line)
        if (worst !== undefined && compare(item, worst) >= 0) continue
        chars += item.line.length
        if (run.push(item) >= RUN_ROWS || chars >= RUN_CHARS) await endRun()
      }
    }
  }
  await endRun()
  while (runs.length > RUNS_IN_A_MERGE) {
    const longer = new Spool(scratch)
    for await (const lines of merged(runs.splice(0, RUNS_IN_A_MERGE))) await longer.add(lines)
    await longer.flush()
    runs.push(longer)
  }
  yield* merged(runs)
}
