import { PAGE_BYTES, PAGE_KEYS } from '../../../limits.js'
import { pack } from '../../../model/keys/packed.js'
import type { Range } from '../../../model/keys/range.js'
import { withoutTime } from '../../../model/keys/timed.js'
import { coveredBy } from '../../runtime/store.js'
import { AGAIN, type Call } from '../owning/command.js'
import type { Result } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

export const onScan: RequestHandler<'scan'> = (
  { context, dispatcher, rangeReads, traffic },
  request,
  caller
) => {
  const { reverse } = request
  const limit = Math.max(1, Math.min(request.limit, PAGE_KEYS))
  const readPage = (ownership: Ownership, range: Range, call: Call): Promise<Result<'scan'>> =>
    ownership.read(call, async () => {
      // The page is as of this moment. By the time it is read, later batches may have landed.
      const { seq, deadlines } = ownership
      const options = { reverse, limit, maxBytes: PAGE_BYTES }
      const { keys, values, covered } = await deadlines.page(context.store, range, options)
      if (deadlines.isAnyOverdue({ keys, values })) return AGAIN
      traffic.noteKeys('reads', keys)
      const { low, high } = coveredBy(covered, range, reverse)
      const shown = values.map(withoutTime)
      return { type: 'page' as const, keys: pack(keys), values: pack(shown), low, high, seq }
    })
  const job = rangeReads.job(request, reverse, rangeReads.paged<'scan'>(limit, readPage))
  return dispatcher.serve(request, caller, job)
}
