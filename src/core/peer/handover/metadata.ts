import type { Holders } from '../../../model/layout/placement.js'
import type { Records, SpanMetadata } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { stepKeysOf } from '../../runtime/environment.js'
import type { Context } from '../context.js'
import { readJournal } from '../holding/journal.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Replica } from '../holding/replica.js'
import { bytesOfTxnRecord } from '../holding/txn-records.js'

/** `rest` is a `SpanMetadata` as JSON, without what goes `ahead`. */
export interface PackedMetadata {
  ahead: Records[]
  rest: string
}

export const NO_METADATA: PackedMetadata = { ahead: [], rest: '' }

/** Whether the span has more transaction records than fit one message. */
export function hasManyIntents(
  context: Context,
  replicas: ReplicaStore,
  replica: Replica
): boolean {
  const txnRecords = replicas.txnRecords.within(replica)
  const [, second] = partsOf(txnRecords, stepKeysOf(context), bytesOfTxnRecord)
  return second !== undefined
}

/** All that the `target` holders need of a sealed span besides its keys. */
export async function packMetadata(
  context: Context,
  replicas: ReplicaStore,
  replica: Replica,
  target: Holders
): Promise<PackedMetadata> {
  const from = target.away.length > 0 ? replica.journalFrom : replica.seq
  const most = stepKeysOf(context)
  const entries = await readJournal(context, replica, from)
  const journal = [...partsOf(entries, most, entry => entry.keys.length)]
  const txnRecords = [...partsOf(replicas.txnRecords.within(replica), most, bytesOfTxnRecord)]
  const watchMs = Math.max(0, replica.watchedUntil - context.clock.now())
  const rest: SpanMetadata = {
    seq: replica.seq,
    size: replica.size,
    txnRecords: txnRecords.pop() ?? [],
    receipts: replicas.receipts.within(replica),
    watchMs,
    clocks: replica.clocks.pack(context.clock.now()),
    journal: { from, entries: journal.pop() ?? [] },
    history: watchMs > 0 ? replica.history.pack() : null
  }
  if (txnRecords.length > 0) context.reached?.('sent intents ahead')
  const carries = 'records' as const
  const ahead = [
    ...txnRecords.map(part => ({ carries, txnRecords: part, journal: [] })),
    ...journal.map(part => ({ carries, txnRecords: [], journal: part }))
  ]
  return { ahead, rest: JSON.stringify(rest) }
}
