import { ABANDONED_MS } from '../../../limits.js'
import { grantPrefixIn } from '../../../model/access/guest-names.js'
import { only } from '../../../model/keys/range.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { outcomeId } from '../holding/txn-records.js'
import { AGAIN, type Command } from '../owning/command.js'
import type { RequestHandler } from './handler.js'

/**
 * Says whether a transaction has committed. Unless the request only peeks, a "no" is made final.
 */
export const onDecide: RequestHandler<'decide'> = (
  { dispatcher, renewals, replicas },
  request,
  caller
) => {
  const { txn, anchor } = request
  const { txnRecords } = replicas
  const peek = (): ReplyOf<'decide'> => ({
    type: 'decided',
    committed: txnRecords.get(outcomeId(txn)) !== undefined,
    closing: txnRecords.isClosing(txn, anchor)
  })
  // A guest could otherwise keep others from reading its keys, by renewing for ever.
  const hasHadItsTime = (): boolean =>
    grantPrefixIn(txn) !== undefined &&
    txnRecords.isClosing(txn, anchor) &&
    renewals.noteInTheWay(txn) > ABANDONED_MS
  return dispatcher.serve(request, caller, {
    range: only(anchor),
    attempt(ownership, _, call) {
      if (request.peek === true && !hasHadItsTime()) return ownership.read(call, peek)
      if (request.peek !== true && renewals.has(txn)) return AGAIN
      return ownership.pipeline.submit(fenceUnlessCommitted(txn), call)
    }
  })
}

/** The fence is ordered with the commit, so a commit that is still on its way is refused. */
function fenceUnlessCommitted(txn: string): Command<ReplyOf<'decide'>> {
  return {
    bytes: 0,
    apply(builder) {
      const committed = builder.txnRecord(outcomeId(txn)) !== undefined
      if (!committed) builder.fenced.push(txn)
      return { type: 'decided', committed }
    }
  }
}
