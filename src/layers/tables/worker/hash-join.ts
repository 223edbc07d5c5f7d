import type { Pace } from '../../pace.js'
import { hashOf } from '../hash.js'
import { BATCH_CHARS, SPILL_PARTITIONS } from '../limits.js'
import type { Axis } from '../plan/pairs.js'
import { type Batches, keyIn, rowsIn } from './lines.js'
import type { Scratch } from './scratch.js'
import { partition, Spool } from './spool.js'

/** What a row costs in a hash table, beside its text, which may take two bytes a char. */
const ENTRY_BYTES = 128
/** The rows on one worker may agree in their plain hash, since that can be what sent them there. */
const PARTITION_SEED = 1
const NO_MATCH = ['null']

type HashTable = Map<string, string[]>

/**
 * Extends each line of `probe` with each row of `build` that has its key on `axis`. If `build` does
 * not fit in memory both are partitioned by key, and a partition that still does not fit is taken a
 * part at a time. If `build` is optional, a line that matches none of it is extended with `null`.
 */
export async function* hashJoin(
  probe: Batches,
  build: Batches,
  axis: Axis,
  scratch: Scratch,
  isOptional = false
): AsyncGenerator<string[]> {
  const built = new Spool(scratch)
  for await (const lines of build) await built.add(lines)

  const bytes = 2 * built.bytes + ENTRY_BYTES * built.lines
  if (scratch.mayGrow(0, bytes)) {
    scratch.keepRows(bytes)
    const table: HashTable = new Map()
    for await (const lines of built.drain()) insert(table, lines, axis)
    yield* lookUp(probe, table, axis, isOptional ? NO_MATCH : [], scratch.pace)
    scratch.freeRows(bytes)
    return
  }

  const targetsOf = (line: string): number[] => [
    hashOf(keyIn(line, axis), PARTITION_SEED) % SPILL_PARTITIONS
  ]
  const builds = await partition(built.drain(), SPILL_PARTITIONS, targetsOf, scratch)
  const probes = await partition(probe, SPILL_PARTITIONS, targetsOf, scratch)
  for (const [part, spool] of probes.entries()) {
    // The lines that no part so far has matched.
    let unmatched = spool
    for await (const table of tablesOf(builds[part], axis, scratch)) {
      yield* lookUp(spool.batches(), table, axis, [], scratch.pace)
      if (!isOptional) continue
      const earlier = unmatched
      const ifAbsent = (line: string): number[] => (table.has(keyIn(line, axis)) ? [] : [0])
      unmatched = (await partition(earlier.batches(), 1, ifAbsent, scratch))[0]
      if (earlier !== spool) earlier.discard()
    }
    if (isOptional) yield* lookUp(unmatched.drain(), new Map(), axis, NO_MATCH, scratch.pace)
    spool.discard()
  }
}

/** Hash tables, one after the other, each as large as memory allows. */
async function* tablesOf(build: Spool, axis: Axis, scratch: Scratch): AsyncGenerator<HashTable> {
  const table: HashTable = new Map()
  let heldBytes = 0
  for await (const lines of build.drain()) {
    const bytes = lines.reduce((total, line) => total + 2 * line.length + ENTRY_BYTES, 0)
    if (heldBytes > 0 && !scratch.mayGrow(heldBytes, bytes)) {
      yield table
      table.clear()
      scratch.freeRows(heldBytes)
      heldBytes = 0
    }
    scratch.keepRows(bytes)
    heldBytes += bytes
    insert(table, lines, axis)
  }
  if (heldBytes > 0) yield table
  scratch.freeRows(heldBytes)
}

function insert(table: HashTable, lines: readonly string[], axis: Axis): void {
  for (const line of lines) {
    const key = keyIn(line, axis)
    if (table.get(key)?.push(rowsIn(line)) === undefined) table.set(key, [rowsIn(line)])
  }
}

/** One line may match any number of rows, so batches are cut by size as they grow. */
async function* lookUp(
  probe: Batches,
  table: HashTable,
  axis: Axis,
  otherwise: readonly string[],
  pace: Pace
): AsyncGenerator<string[]> {
  let batch: string[] = []
  let chars = 0
  for await (const lines of probe) {
    for (const line of lines) {
      for (const match of table.get(keyIn(line, axis)) ?? otherwise) {
        batch.push(`${line}\t${match}`)
        chars += line.length + match.length
        if (chars < BATCH_CHARS) continue
        // The next join may match none of these, and then nothing else would make this one pause.
        await pace(chars)
        yield batch
        batch = []
        chars = 0
      }
    }
  }
  if (batch.length > 0) yield batch
}
