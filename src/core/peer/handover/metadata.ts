import type { Holders } from '../../../model/layout/next-holders.js'
import type { Records, SpanMetadata } from '../../../model/protocol/cargo.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { stepKeysOf } from '../../runtime/environment.js'
import type { Needs } from '../context.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Replica } from '../holding/replica.js'
import { bytesOfTxnRecord } from '../holding/txn-records.js'
import { bytesOfEntry } from '../log/log.js'

type Context = Needs<'clock' | 'reached' | 'stepKeys'>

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
export function packMetadata(
  context: Context,
  replicas: ReplicaStore,
  replica: Replica,
  target: Holders
): PackedMetadata {
  const most = stepKeysOf(context)
  const watchMs = Math.max(0, replica.watchedUntil - context.clock.now())
  // Without a reader that lasts, only a copy that drops out next will ask, and for the last batch.
  const isRead = watchMs > 0 || target.away.length > 0
  const { floors, entries } = replica.log.pack(isRead ? -1 : replica.seq - 1)
  const log = [...partsOf(entries, most, it => bytesOfEntry(it) + (it.values?.length ?? 0))]
  const txnRecords = [...partsOf(replicas.txnRecords.within(replica), most, bytesOfTxnRecord)]
  const rest: SpanMetadata = {
    seq: replica.seq,
    size: replica.size,
    txnRecords: txnRecords.pop() ?? [],
    receipts: replicas.receipts.within(replica),
    watchMs,
    clocks: replica.clocks.pack(context.clock.now()),
    log: { floors, entries: log.pop() ?? [] }
  }
  if (txnRecords.length > 0) context.reached?.('sent intents ahead')
  const carries = 'records' as const
  const ahead = [
    ...txnRecords.map(part => ({ carries, txnRecords: part, log: [] })),
    ...log.map(part => ({ carries, txnRecords: [], log: part }))
  ]
  return { ahead, rest: JSON.stringify(rest) }
}
