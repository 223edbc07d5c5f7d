import { invalid } from '../../../errors.js'
import { COMPARE_BYTES, COMPARE_KEYS, PAGE_KEYS } from '../../../limits.js'
import type { Range } from '../../../model/keys/range.js'
import { withoutTime } from '../../../model/keys/timed.js'
import { denialOf } from '../../../model/protocol/exchange.js'
import { answerTo, unpackStretches } from '../../../model/protocol/stretches.js'
import { coveredBy } from '../../runtime/store.js'
import { AGAIN, type Call } from '../owning/command.js'
import type { Result } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

/** The caller's page fits with room for keys that it lacks, so one request covers it as a rule. */
const PAGE = { limit: 1.5 * COMPARE_KEYS, maxBytes: 1.5 * COMPARE_BYTES }

export const onCompare: RequestHandler<'compare'> = (
  { context, dispatcher, rangeReads },
  request,
  caller
) => {
  const stretches = unpackStretches(request.stretches, request)
  if (stretches === undefined) return denialOf(invalid('The fingerprints are malformed.'))
  const compare = (ownership: Ownership, range: Range, call: Call): Promise<Result<'compare'>> =>
    ownership.read(call, async () => {
      const { seq, deadlines } = ownership
      const page = await deadlines.page(context.store, range, PAGE)
      if (deadlines.isAnyOverdue(page)) return AGAIN
      call.account.charge(page.covered.keys.length, 0)
      return call.account.run(() => {
        const entries = { keys: page.keys, values: page.values.map(withoutTime) }
        const covered = coveredBy(page.covered, range)
        return { seq, ...answerTo({ ...request, stretches }, entries, covered) }
      })
    })
  const job = rangeReads.job(request, false, rangeReads.paged<'compare'>(PAGE_KEYS, compare))
  return dispatcher.serve(request, caller, job)
}
