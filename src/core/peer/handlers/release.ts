import { only } from '../../../model/keys/range.js'
import { DONE } from '../../../model/protocol/exchange.js'
import { outcomeId } from '../holding/txn-records.js'
import type { Command } from '../owning/command.js'
import type { RequestHandler } from './handler.js'

export const onRelease: RequestHandler<'release'> = ({ dispatcher }, request) => {
  const command = (): Command<typeof DONE> => ({
    bytes: 0,
    apply(builder) {
      builder.setTxnRecord(outcomeId(request.txn), null)
      return DONE
    }
  })
  return dispatcher.submit(request, { range: only(request.anchor), keys: [], command })
}
