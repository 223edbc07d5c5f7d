import { PAGE_BYTES, PAGE_KEYS, STEP_KEYS } from '../../../limits.js'
import { type Range, without } from '../../../model/keys/range.js'
import { coveredBy, type Store } from '../../runtime/store.js'
import { AGAIN, type Call } from '../owning/command.js'
import type { Result } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

const FEW_KEYS = 64

export const onCount: RequestHandler<'count'> = (
  { context, dispatcher, rangeReads },
  request,
  caller
) => {
  const read = rangeReads.paged<'count'>(PAGE_KEYS, (ownership, range, call) =>
    countKeysIn(context.store, ownership, range, call)
  )
  return dispatcher.serve(request, caller, rangeReads.job(request, false, read))
}

async function countKeysIn(
  store: Store,
  ownership: Ownership,
  range: Range,
  call: Call
): Promise<Result<'count'>> {
  const count = await ownership.read(call, () => countFromSize(store, ownership, range))
  if (count === AGAIN) return AGAIN
  if (count !== undefined) return { type: 'counted', count, high: range.high }
  return ownership.read(call, () => countOneByOne(store, ownership, range, call))
}

/** The span's size is known, so a count of nearly all of it reads only what lies outside. */
async function countFromSize(
  store: Store,
  { replica, span, sweeper }: Ownership,
  range: Range
): Promise<number | undefined> {
  if (sweeper.isBehind) return undefined
  const { keys } = replica.size
  const options = { limit: FEW_KEYS, maxBytes: PAGE_BYTES }
  const outside = await Promise.all(without(span, range).map(part => store.page(part, options)))
  if (outside.some(page => page.more)) return undefined
  return outside.reduce((left, page) => left - page.keys.length, keys)
}

async function countOneByOne(
  store: Store,
  { deadlines }: Ownership,
  range: Range,
  { account }: Call
): Promise<Result<'count'>> {
  const options = { limit: 2 * STEP_KEYS, maxBytes: 4 * PAGE_BYTES }
  const page = await deadlines.page(store, range, options)
  const { keys, covered } = page
  account.charge(covered.keys.length, 0)
  if (deadlines.isAnyOverdue(page)) return AGAIN
  return { type: 'counted', count: keys.length, high: coveredBy(covered, range).high }
}
