import { pack } from '../../../model/keys/packed.js'
import { after, type Range } from '../../../model/keys/range.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { stepKeysOf } from '../../runtime/environment.js'
import type { RequestHandler } from './handler.js'

export const onIntents: RequestHandler<'intents'> = (
  { context, dispatcher, replicas },
  request,
  caller
) => {
  function list(range: Range): ReplyOf<'intents'> {
    const all = replicas.txnRecords.intentsIn(range)
    const [intents = [], more] = partsOf(all, stepKeysOf(context), intent => intent.key.length)
    const keys = intents.filter(intent => intent.txn === request.txn).map(intent => intent.key)
    return {
      type: 'listed',
      keys: pack(keys),
      high: more === undefined ? range.high : after(intents[intents.length - 1].key)
    }
  }
  return dispatcher.serve(request, caller, {
    range: request,
    startAt: 'low',
    attempt: (ownership, range, call) => ownership.read(call, () => list(range))
  })
}
