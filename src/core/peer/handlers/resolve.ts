import { OWNER_WAIT_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { around } from '../../../model/keys/range.js'
import { DONE } from '../../../model/protocol/exchange.js'
import type { RequestOf } from '../../../model/protocol/messages.js'
import type { Needs } from '../context.js'
import type { Replica } from '../holding/replica.js'
import { intentId } from '../holding/txn-records.js'
import type { Command } from '../owning/command.js'
import { SizeLookup } from '../owning/size-lookup.js'
import type { RequestHandler } from './handler.js'

type Context = Needs<'clock' | 'reached'>

export const onResolve: RequestHandler<'resolve'> = ({ context, dispatcher }, request, caller) => {
  const keys = unpackKeys(request.keys)
  return dispatcher.serve(request, caller, {
    range: around(keys),
    async attempt({ pipeline, replica }) {
      for (let left = keys; left.length > 0;) {
        const command = resolveSome(context, request, left, replica)
        const deadline = context.clock.now() + OWNER_WAIT_MS
        const count = await pipeline.submit(command, { account: caller, deadline })
        if (typeof count !== 'number') return count
        left = left.slice(count)
      }
      return DONE
    }
  })
}

/**
 * Resolves as many of the intents as fit one batch. The reply is the number of keys that it got
 * through.
 */
function resolveSome(
  { reached }: Context,
  { txn, committed }: RequestOf<'resolve'>,
  keys: readonly Bytes[],
  { clocks }: Replica
): Command<number> {
  const sizes = new SizeLookup(committed || !clocks.isEmpty ? keys : [])
  return {
    bytes: 0,
    keys: keys.length,
    before: 'own',
    advance: (builder, budget) => sizes.advance(builder, budget),
    apply(builder) {
      for (const [i, key] of keys.entries()) {
        if (i > 0 && builder.isOverfull) return i
        const intent = builder.intentAt(key)
        if (intent?.txn !== txn) continue
        if (committed) builder.commit(intent)
        builder.setTxnRecord(intentId(key), null)
        // The sweeper may have gone past it, because of the intent.
        if (!committed && builder.expireIfDue(key)) reached?.('expired a key after an abort')
      }
      return keys.length
    }
  }
}
