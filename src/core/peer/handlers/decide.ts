import { only } from '../../../model/keys/range.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { outcomeId } from '../holding/txn-records.js'
import { AGAIN, type Command } from '../owning/command.js'
import type { RequestHandler } from './handler.js'

/**
 * Says whether a transaction has committed. Unless the request only peeks, a "no" is made final.
 */
export const onDecide: RequestHandler<'decide'> = ({ dispatcher, renewals, replicas }, request) => {
  const { txn } = request
  const peek = (): ReplyOf<'decide'> => ({
    type: 'decided',
    committed: replicas.txnRecords.get(outcomeId(txn)) !== undefined
  })
  return dispatcher.serve(request, {
    range: only(request.anchor),
    attempt(ownership, _, deadline) {
      if (request.peek === true) return ownership.read(peek)
      return renewals.has(txn)
        ? AGAIN
        : ownership.pipeline.submit(fenceUnlessCommitted(txn), deadline)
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
