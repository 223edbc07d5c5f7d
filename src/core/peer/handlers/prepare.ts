import { BULK_BYTES, MAX_INTENT_BYTES } from '../../../limits.js'
import { around, hull } from '../../../model/keys/range.js'
import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { unpackWrites, type Writes } from '../../runtime/store.js'
import type { Components } from '../components.js'
import { intentId, type TxnRecords } from '../holding/txn-records.js'
import type { Command } from '../owning/command.js'
import { notYetApplied, once } from '../owning/once.js'
import { examine } from '../transaction/participant.js'
import type { RequestHandler } from './handler.js'

export const onPrepare: RequestHandler<'prepare'> = (peer, request) => {
  const writes = unpackWrites(request)
  return peer.dispatcher.submit(request, {
    range: hull([around(writes.keys), ...request.reads]),
    keys: writes.keys,
    command: () => placeIntents(peer, request, writes)
  })
}

/** Where intents take too much memory, small commits go on, and of the others only the largest. */
function isCrowdedOut(txnRecords: TxnRecords, txn: string, bytes: number): boolean {
  const own = bytes + (txnRecords.byTxn.get(txn)?.bytes ?? 0)
  if (txnRecords.bytes + bytes <= MAX_INTENT_BYTES || own <= BULK_BYTES) return false
  return [...txnRecords.byTxn.values()].some(other => other.bytes > own)
}

function placeIntents(
  { context, claims }: Components,
  request: RequestOf<'prepare'>,
  all: Writes
): Command<ReplyOf<'prepare'>> {
  const { ticket, txn, anchor, passable } = request
  const { bytes, advance, refusal } = examine(claims, request, all)
  return {
    bytes,
    advance,
    apply: once<ReplyOf<'prepare'>>(context, ticket, (builder, receipts) => {
      const writes = notYetApplied(all, receipts)
      const isAwaited = writes.keys.some(key => builder.awaited.has(key))
      if (isAwaited || isCrowdedOut(builder.storedTxnRecords, txn.id, bytes)) return CONFLICT
      const refused = refusal(builder, writes)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) {
        const value = writes.values[i]
        builder.expireIfLapsed(key)
        const growth = builder.growthBy(key, value)
        builder.setTxnRecord(intentId(key), {
          kind: 'intent',
          key,
          txn: txn.id,
          anchor,
          value,
          patienceMs: txn.patienceMs,
          growth,
          passable
        })
      }
      builder.receipt(ticket, around(all.keys))
      return DONE
    })
  }
}
