// What a batch changes, as a holder applies it and as it travels.
import { assert } from '../../../errors.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack, unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import type { Batch, Intent, Outcome, TxnRecord } from '../../../model/protocol/batch.js'
import { groupOf, intentsOf, runsOf } from '../../../model/protocol/intent-groups.js'
import type { Writes } from '../../runtime/store.js'
import { idOf, type TxnRecords } from './txn-records.js'

export interface Changes extends Writes {
  /** The transaction records that it sets, by id. `null` removes one. */
  readonly txnRecords: ReadonlyMap<string, TxnRecord | null>
}

const NO_RECORDS: Changes['txnRecords'] = new Map()

/** The writes at the positions `resolved` take their values from intents that the holders have. */
export function packChanges(
  { keys, values, txnRecords }: Changes,
  resolved: number[] = []
): Pick<Batch, 'keys' | 'values' | 'txns'> {
  if (txnRecords.size === 0) return { keys: pack(keys), values: pack(values) }
  const intents: Intent[] = []
  const outcomes: Outcome[] = []
  const removed: string[] = []
  for (const [id, txnRecord] of txnRecords) {
    if (txnRecord === null) removed.push(id)
    else if (txnRecord.kind === 'intent') intents.push(txnRecord)
    else outcomes.push(txnRecord)
  }
  const sent = values.concat(intents.map(intent => intent.value))
  for (const at of resolved) sent[at] = null
  const groups = runsOf(intents).map(groupOf)
  const txns = { groups, outcomes, removed: pack(removed), resolved }
  return { keys: pack(keys), values: pack(sent), txns }
}

export function unpackChanges(batch: Batch, stored: TxnRecords): Changes {
  const keys = unpackKeys(batch.keys)
  const values: Array<Bytes | null> = unpackValues(batch.values)
  if (batch.txns === undefined) return { keys, values, txnRecords: NO_RECORDS }
  const { groups, outcomes, removed, resolved } = batch.txns
  const txnRecords = new Map<string, TxnRecord | null>()
  for (const id of unpackKeys(removed)) txnRecords.set(id, null)
  let from = keys.length
  for (const group of groups) {
    for (const intent of intentsOf(group, values, from)) txnRecords.set(idOf(intent), intent)
    from += group.growths.length
  }
  for (const outcome of outcomes) txnRecords.set(idOf(outcome), outcome)
  values.length = keys.length
  for (const at of resolved) {
    const intent = stored.intentAt(keys[at])
    assert(intent !== undefined, 'a holder has the intents that its owner resolves')
    values[at] = intent.value
  }
  return { keys, values, txnRecords }
}
