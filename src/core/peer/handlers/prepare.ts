import { BULK_BYTES, MAX_INTENT_BYTES, OWNER_WAIT_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { around, compareKeys, hull } from '../../../model/keys/range.js'
import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { unpackWrites, type Writes } from '../../runtime/store.js'
import type { Components } from '../components.js'
import { intentId, type TxnRecords } from '../holding/txn-records.js'
import type { Command } from '../owning/command.js'
import { notYetApplied, once } from '../owning/once.js'
import { examine } from '../transaction/participant.js'
import type { RequestHandler } from './handler.js'

export const onPrepare: RequestHandler<'prepare'> = (peer, request) => {
  const writes = unpackWrites(request)
  return peer.dispatcher.serve(request, {
    range: hull([around(writes.keys), ...request.reads]),
    async attempt({ pipeline }, _, deadline) {
      const parts = inBatches(writes, request.anchor)
      for (const [i, part] of parts.entries()) {
        // The reads are safe only once all the intents are in place.
        const reads = i === parts.length - 1 ? request.reads : []
        const until = i === 0 ? deadline : peer.context.clock.now() + OWNER_WAIT_MS
        const answer = await pipeline.submit(placeIntents(peer, { ...request, reads }, part), until)
        if (answer !== DONE) return answer
      }
      peer.traffic.noteKeys('writes', writes.keys)
      return DONE
    }
  })
}

/**
 * A client of format 1 may send more than a batch can hold, since each intent repeats the anchor.
 */
function inBatches({ keys, values }: Writes, anchor: Bytes): Writes[] {
  const bytesAt = (i: number): number => keys[i].length + (values[i]?.length ?? 0) + anchor.length
  const order = [...keys.keys()]
  // Each part leaves a receipt for all the keys between its lowest and its highest.
  const [, second] = partsOf(order, Infinity, bytesAt)
  if (second !== undefined) order.sort((a, b) => compareKeys(keys[a], keys[b]))
  return Array.from(partsOf(order, Infinity, bytesAt), part => ({
    keys: part.map(at => keys[at]),
    values: part.map(at => values[at])
  }))
}

/** Where intents take too much memory, small commits go on, and of the others only the largest. */
function isCrowdedOut(txnRecords: TxnRecords, txn: string, bytes: number): boolean {
  const own = bytes + (txnRecords.byTxn.get(txn)?.bytes ?? 0)
  if (txnRecords.bytes + bytes <= MAX_INTENT_BYTES || own <= BULK_BYTES) return false
  return [...txnRecords.byTxn.values()].some(other => other.bytes > own)
}

function placeIntents(
  { context, locks }: Components,
  request: RequestOf<'prepare'>,
  all: Writes
): Command<ReplyOf<'prepare'>> {
  const { ticket, txn, anchor, passable } = request
  const { bytes, advance, refusal } = examine(locks, request, all)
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
