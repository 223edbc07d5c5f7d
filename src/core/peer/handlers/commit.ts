import { contains, covers, only } from '../../../model/keys/range.js'
import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { unpackWrites, type Writes } from '../../runtime/store.js'
import type { Components } from '../components.js'
import { outcomeId } from '../holding/txn-records.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
import type { Command } from '../owning/command.js'
import { once } from '../owning/once.js'
import type { Ownership } from '../owning/ownership.js'
import { examine, wasFenced } from '../transaction/participant.js'
import type { RequestHandler } from './handler.js'

/**
 * The commit point. It is sent to the anchor's owner, whose span may no longer hold all that it
 * names.
 */
export const onCommit: RequestHandler<'commit'> = (peer, request, caller) => {
  const writes = unpackWrites(request)
  const { keys } = writes
  const command = ({ span }: Ownership): Command<ReplyOf<'commit'>> => {
    const fitsSpan =
      keys.every(key => contains(span, key)) && request.reads.every(read => covers(span, read))
    return commit(peer, request, writes, fitsSpan)
  }
  return peer.dispatcher.submit(request, caller, { range: only(request.anchor), keys, command })
}

function commit(
  { context, claims }: Components,
  request: RequestOf<'commit'>,
  writes: Writes,
  fitsSpan: boolean
): Command<ReplyOf<'commit'>> {
  const { ticket, txn, anchor, pending, among, since } = request
  const { bytes, keys, advance, refusal } = examine(claims, request, writes)
  const refuse = (builder: BatchBuilder): ReplyOf<'commit'> | undefined => {
    if (!fitsSpan) return { type: 'misfit' }
    const isCrowded = pending !== '' && !builder.storedTxnRecords.mayTake(txn.id, pending.length)
    const isFenced =
      pending !== '' &&
      (builder.fenced.includes(txn.id) || wasFenced(builder.replica, txn.id, anchor, since))
    if (isFenced) context.reached?.('refused a fenced commit')
    return isFenced || isCrowded ? CONFLICT : refusal(builder, writes)
  }
  return {
    bytes: bytes + pending.length,
    keys,
    advance: fitsSpan ? advance : undefined,
    apply: once<ReplyOf<'commit'>>(context, ticket, (builder, receipts) => {
      const earlier = receipts.find(receipt => contains(receipt, anchor))
      if (earlier !== undefined) return earlier.ok ? DONE : CONFLICT
      const refused = refuse(builder)
      // A refusal gets a receipt too: the caller will run again, and an attempt that is still on
      // its way must not commit then.
      builder.receipt(ticket, only(anchor), refused === undefined)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) builder.write(key, writes.values[i])
      if (pending !== '') {
        builder.setTxnRecord(outcomeId(txn.id), {
          kind: 'outcome',
          key: anchor,
          txn: txn.id,
          pending,
          among
        })
      }
      // The next in line may ask for its keys now. It is answered once this batch is everywhere.
      claims.release(txn.caller)
      return DONE
    })
  }
}
