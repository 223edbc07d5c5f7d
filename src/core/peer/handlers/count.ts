import { STEP_KEYS, PAGE_BYTES } from '../../../limits.js'
import { type Range, without } from '../../../model/keys/range.js'
import { coveredBy, type Page, type Store } from '../../runtime/store.js'
import { AGAIN, type Call } from '../owning/command.js'
import type { Result } from '../owning/dispatcher.js'
import type { Ownership } from '../owning/ownership.js'
import type { RequestHandler } from './handler.js'

export const onCount: RequestHandler<'count'> = (
  { context, dispatcher, rangeReads },
  request,
  caller
) => {
  const read = rangeReads.paged<'count'>((ownership, range, call) =>
    countKeysIn(context.store, ownership, range, call)
  )
  return dispatcher.serve(request, caller, rangeReads.job(request, false, read))
}

/**
 * The span's size is known, so a count of nearly all of it needs to read only what lies outside.
 */
function countKeysIn(
  store: Store,
  ownership: Ownership,
  range: Range,
  call: Call
): Promise<Result<'count'>> {
  const read = (range: Range, limit: number): Promise<Page> =>
    store.page(range, { limit, maxBytes: 4 * PAGE_BYTES })
  return ownership.read(call, async () => {
    if (ownership.sweeper.isBehind) return countOneByOne(store, ownership, range)
    const { keys } = ownership.replica.size
    const outside = without(ownership.span, range)
    if (outside.length === 0) return { type: 'counted' as const, count: keys, high: range.high }
    const [inside, ...others] = await Promise.all([
      read(range, 2 * STEP_KEYS),
      ...outside.map(part => read(part, 64))
    ])
    call.account.charge(inside.keys.length, 0)
    if (others.some(page => page.more)) {
      const { high } = coveredBy(inside, range)
      return { type: 'counted' as const, count: inside.keys.length, high }
    }
    const count = others.reduce((left, page) => left - page.keys.length, keys)
    return { type: 'counted' as const, count, high: range.high }
  })
}

async function countOneByOne(
  store: Store,
  { deadlines }: Ownership,
  range: Range
): Promise<Result<'count'>> {
  const options = { limit: 2 * STEP_KEYS, maxBytes: 4 * PAGE_BYTES }
  const { keys, values, covered } = await deadlines.page(store, range, options)
  if (keys.some((key, i) => deadlines.isOverdue(key, values[i]))) return AGAIN
  return { type: 'counted', count: keys.length, high: coveredBy(covered, range).high }
}
