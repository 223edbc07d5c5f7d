import { INTENT_OVERHEAD_BYTES } from '../../../limits.js'
import { around, hull } from '../../../model/keys/range.js'
import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { unpackWrites, type Writes } from '../../runtime/store.js'
import type { Components } from '../components.js'
import { intentId } from '../holding/txn-records.js'
import type { Command } from '../owning/command.js'
import { notYetApplied, once } from '../owning/once.js'
import { examine } from '../transaction/participant.js'
import type { RequestHandler } from './handler.js'

export const onPrepare: RequestHandler<'prepare'> = (peer, request, caller) => {
  const writes = unpackWrites(request)
  return peer.dispatcher.submit(request, caller, {
    range: hull([around(writes.keys), ...request.reads]),
    keys: writes.keys,
    command: () => placeIntents(peer, request, writes)
  })
}

function placeIntents(
  { context, claims }: Components,
  request: RequestOf<'prepare'>,
  all: Writes
): Command<ReplyOf<'prepare'>> {
  const { ticket, txn, anchor, passable } = request
  const { bytes, keys, advance, refusal } = examine(claims, request, all)
  const keptBytes = bytes + all.keys.length * (INTENT_OVERHEAD_BYTES + anchor.length)
  return {
    bytes,
    keys,
    advance,
    apply: once<ReplyOf<'prepare'>>(context, ticket, (builder, receipts) => {
      const writes = notYetApplied(all, receipts)
      const isAwaited = writes.keys.some(key => builder.isAwaited(key))
      if (isAwaited || !builder.storedTxnRecords.mayTake(txn.id, keptBytes)) return CONFLICT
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
