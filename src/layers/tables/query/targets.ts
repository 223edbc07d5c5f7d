// The rows that an update or a delete is about.
import type { CallOptions } from '../../../api.js'
import { RangemeshError } from '../../../errors.js'
import { checkCondition } from '../column-checks.js'
import { type Condition, matcher } from '../condition.js'
import { coordinatesOf } from '../grid/grid.js'
import { MAX_UPDATE_ROWS } from '../limits.js'
import { decodeRow } from '../rows.js'
import { transactionBatches } from '../storage/batches.js'
import { type Address, addressIn, indexEntry, lookUp } from '../storage/key-index.js'
import type { StoredTable } from '../storage/stored-table.js'
import type { Targets } from '../storage/writer.js'
import { find, type Selected } from './select.js'
import { abortableResults } from './streams.js'

export async function targetsOf(
  table: StoredTable,
  condition: Condition,
  call: CallOptions
): Promise<Targets> {
  const { definition } = table
  const survey = await table.survey(call)
  checkCondition({ definition, tally: survey.tally }, condition, true)
  async function* batches(): AsyncGenerator<Address[]> {
    const addresses = await lookUp(table, condition, call)
    if (addresses !== undefined) {
      yield addresses
      return
    }
    const keep = definition.dimensions.map(({ column }) => column)
    const search = { table, survey, condition, keep }
    const found = abortableResults<Selected>(() => find(search, call), call.signal)
    for await (const batch of transactionBatches(found)) {
      yield batch.map(({ id, text }) => ({
        id,
        coordinates: coordinatesOf(decodeRow(text), definition.dimensions)
      }))
    }
  }
  return { batches: batches(), since: survey.moves, matches: matcher(condition) }
}

/**
 * Finds them all now. An update cannot simply be run again, so it should not fail halfway for want
 * of a worker, and the workers should not have to keep track of its own moves.
 */
export async function gathered(targets: Targets): Promise<Targets> {
  // As text, which takes a third of the memory.
  const packed: string[] = []
  let rows = 0
  for await (const batch of targets.batches) {
    if (batch.length > 0) packed.push(batch.map(indexEntry).join('\n'))
    rows += batch.length
    if (rows <= MAX_UPDATE_ROWS) continue
    throw new RangemeshError(
      'TOO_LARGE',
      `An update may change ${MAX_UPDATE_ROWS} rows, and more than that match. Nothing was changed; narrow the condition.`
    )
  }
  function* batches(): Generator<Address[]> {
    for (const text of packed) yield text.split('\n').map(addressIn)
  }
  return { ...targets, batches: batches() }
}
