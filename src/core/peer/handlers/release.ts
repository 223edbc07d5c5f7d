import { contains, only } from '../../../model/keys/range.js'
import { DONE } from '../../../model/protocol/exchange.js'
import { outcomeId } from '../holding/txn-records.js'
import type { Command } from '../owning/command.js'
import type { RequestHandler } from './handler.js'

export const onRelease: RequestHandler<'release'> = ({ dispatcher }, request, caller) => {
  const command = (): Command<typeof DONE> => ({
    bytes: 0,
    apply(builder) {
      const id = outcomeId(request.txn)
      // The holders of another span would not hear that its outcome had gone.
      const { key } = builder.txnRecord(id) ?? { key: request.anchor }
      if (contains(builder.replica, key)) builder.setTxnRecord(id, null)
      return DONE
    }
  })
  return dispatcher.submit(request, caller, { range: only(request.anchor), keys: [], command })
}
