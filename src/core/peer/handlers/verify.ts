import { PAGE_BYTES, PAGE_KEYS } from '../../../limits.js'
import { STALE } from '../../../model/protocol/exchange.js'
import { answerTo, unpackStretches } from '../../../model/protocol/stretches.js'
import { coveredBy } from '../../runtime/store.js'
import type { RequestHandler } from './handler.js'

/** Tells the owner how this copy differs from a page of its own. */
export const onVerify: RequestHandler<'verify'> = async ({ context, copy }, request) => {
  const { range } = request
  const stretches = unpackStretches(request.stretches, range)
  if (stretches === undefined || copy.following(request) === undefined) return STALE
  const page = await context.store.page(range, { limit: 2 * PAGE_KEYS, maxBytes: 2 * PAGE_BYTES })
  // Once it is no holder, it deletes its keys.
  if (copy.following(request) === undefined) return STALE
  return answerTo({ ...request, stretches }, page, coveredBy(page, range))
}
