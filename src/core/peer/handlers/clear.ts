import { BATCH_KEYS } from '../../../limits.js'
import { contains, hull, type Range } from '../../../model/keys/range.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { coveredBy, type Page } from '../../runtime/store.js'
import { footprintsOf } from '../owning/footprint.js'
import { blockedOf } from '../owning/blocked.js'
import { type Command, LATER } from '../owning/command.js'
import { once } from '../owning/once.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

const NO_PAGE: Page = { keys: [], values: [], more: false }

/** Deletes the first keys of the range. The caller goes on from where the reply ends. */
export const onClear: RequestHandler<'clear'> = (
  { context, dispatcher, claims },
  request,
  caller
) => {
  const { ticket } = request
  const { grantedCount } = claims
  const command = (_: Ownership, range: Range): Command<ReplyOf<'clear'>> => ({
    bytes: 0,
    preview: range,
    apply: once<ReplyOf<'clear'>>(context, ticket, (builder, receipts, page = NO_PAGE) => {
      const earlier = receipts.filter(receipt => contains(receipt, range.low))
      if (earlier.length > 0) return { type: 'cleared', high: hull(earlier).high }
      const covered = coveredBy(page, range)
      // An intent may stand for an acknowledged write to a key that the store does not have yet.
      const allIntents = builder.intentsIn(covered)
      const [intents = []] = partsOf(allIntents, BATCH_KEYS, intent => intent.key.length)
      const keys = page.keys.filter(key => !receipts.some(receipt => contains(receipt, key)))
      const touched = [...keys, ...intents.map(intent => intent.key)]
      if (blockedOf(builder, touched, claims.claimed(touched, grantedCount)).length > 0)
        return LATER
      builder.lookedUp = footprintsOf(page)
      for (const key of keys) builder.write(key, null)
      builder.receipt(ticket, covered)
      return { type: 'cleared', high: covered.high }
    })
  })
  return dispatcher.submit(request, caller, { range: request, startAt: 'low', keys: [], command })
}
