import { only } from '../../../model/keys/range.js'
import { CONFLICT } from '../../../model/protocol/exchange.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { wasFenced } from '../transaction/participant.js'
import type { RequestHandler } from './handler.js'

export const onRenew: RequestHandler<'renew'> = ({ dispatcher, renewals }, request, caller) => {
  const { txn, anchor, since } = request
  return dispatcher.serve(request, caller, {
    range: only(anchor),
    attempt(ownership, _, call) {
      const read = (): ReplyOf<'renew'> =>
        wasFenced(ownership.replica, txn, anchor, since)
          ? CONFLICT
          : { type: 'renewed', since: ownership.seq }
      return renewals.renew(txn, ownership.read(call, read))
    }
  })
}
