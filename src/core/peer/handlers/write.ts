import { BLOCKED_MS } from '../../../limits.js'
import { pack } from '../../../model/keys/packed.js'
import { around } from '../../../model/keys/range.js'
import type { Receipt } from '../../../model/protocol/batch.js'
import { bytesOfWrites } from '../../../model/protocol/client-messages.js'
import { DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { unpackWrites } from '../../runtime/store.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
import { blockedOf } from '../owning/blocked.js'
import { type Command, LATER } from '../owning/command.js'
import { notYetApplied, once } from '../owning/once.js'
import { SizeLookup } from '../owning/size-lookup.js'
import { applyUpdates, lacksRoomToUpdate } from '../owning/updates.js'
import type { RequestHandler } from './handler.js'

export const onWrite: RequestHandler<'write'> = (peer, request, caller) => {
  const { clock } = peer.context
  const { updates } = request
  const writes = unpackWrites(request)
  // Only the claims granted before now hold it up, or a stream of transactions could starve it.
  const { grantedCount } = peer.claims
  const divideAt = request.divisible === true ? clock.now() + BLOCKED_MS : Infinity

  function apply(builder: BatchBuilder, receipts: Receipt[]): ReplyOf<'write'> | typeof LATER {
    const { keys, values } = notYetApplied(writes, receipts)
    const blocked = blockedOf(builder, keys, peer.claims.claimed(keys, grantedCount))
    const isDivided = blocked.length > 0 && blocked.length < keys.length && clock.now() >= divideAt
    if (isDivided) return { type: 'busy', cause: 'transaction', blocked: pack(blocked) }
    if (blocked.length > 0) return LATER
    const name =
      updates === undefined
        ? builder.lacksRoom({ keys, values })
        : lacksRoomToUpdate(builder, writes, updates, receipts)
    if (name !== undefined) return { type: 'full', name }
    if (updates !== undefined) {
      const { results, earlier } = applyUpdates(builder, writes, updates, receipts)
      // Also for a comparison that failed: an attempt that is still on its way might succeed.
      if (keys.length > 0) builder.receipt(request.ticket, around(writes.keys), true, results)
      return { type: 'done', results: [...earlier, ...results] }
    }
    for (let i = 0; i < keys.length; i++) builder.write(keys[i], values[i])
    if (keys.length > 0) builder.receipt(request.ticket, around(writes.keys))
    return DONE
  }

  function command(): Command<ReplyOf<'write'>> {
    const sizes = new SizeLookup(writes.keys)
    return {
      bytes: bytesOfWrites(request),
      keys: writes.keys.length,
      advance: (builder, budget) => sizes.advance(builder, budget),
      apply: once(peer.context, request.ticket, apply)
    }
  }

  return peer.dispatcher.submit(request, caller, {
    range: around(writes.keys),
    keys: writes.keys,
    command
  })
}
