import { CONFLICT, DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import { AGAIN, type Command } from '../owning/command.js'
import type { RequestHandler } from './handler.js'

export const onThaw: RequestHandler<'thaw'> = ({ dispatcher, freezes }, request, caller) => {
  const { snapshot, pin } = request
  return dispatcher.serve(request, caller, {
    range: request,
    attempt(ownership, _, call) {
      const { span, seq, pipeline } = ownership
      freezes.end(snapshot, pipeline)
      // Without a lease, a copy may have taken over and changed the span.
      if (!ownership.mayRead) return AGAIN
      if (span.version !== pin.version || seq !== pin.seq) return CONFLICT
      return request.fence.length === 0 ? DONE : pipeline.submit(fenceAtOnce(request), call)
    }
  })
}

/** It goes first in the batch that follows the pin, so no commit comes between the two. */
function fenceAtOnce({ pin, fence }: RequestOf<'thaw'>): Command<ReplyOf<'thaw'>> {
  return {
    bytes: 0,
    before: 'anyone',
    apply(builder) {
      if (builder.replica.seq !== pin.seq) return CONFLICT
      for (const txn of fence) builder.fenced.push(txn)
      return DONE
    }
  }
}
