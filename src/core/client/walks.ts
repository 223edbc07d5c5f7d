// Operations on a range of keys. Each goes from span to span, and on from where its last answer
// ended.
import type { CallOptions } from '../../api.js'
import { hasCode, RangemeshError } from '../../errors.js'
import { PAGE_KEYS } from '../../limits.js'
import { type Bytes, isAscii } from '../../model/keys/bytes.js'
import { unpackKeys } from '../../model/keys/packed.js'
import { isEmpty, type Range, without } from '../../model/keys/range.js'
import { abortable } from './abort.js'
import type { Client } from './client.js'

/** All the keys that lay between `low` and `high` as of batch `seq`. */
export interface ScanPage extends Range {
  keys: Bytes[]
  values: Bytes[]
  seq: number
  /** Whether all its keys and values are, which is far cheaper to find out for all at once. */
  isAscii: boolean
}

/** `wanted` says before each page how many more keys are of use, after those `taken` so far. */
export async function* scanPages(
  { router }: Client,
  range: Range,
  reverse: boolean,
  wanted: (taken: number) => number,
  options: CallOptions
): AsyncGenerator<ScanPage> {
  let taken = 0
  const firstPage = async ({ low, high }: Range): Promise<ScanPage> => {
    const request = {
      type: 'scan' as const,
      low,
      high,
      reverse,
      limit: Math.min(wanted(taken), PAGE_KEYS)
    }
    const page = await abortable(options.signal, () =>
      router.insist(() => router.map.startOf(request, reverse), request, options)
    )
    return {
      low: page.low,
      high: page.high,
      keys: unpackKeys(page.keys),
      values: unpackKeys(page.values),
      seq: page.seq,
      isAscii: isAscii(page.keys) && isAscii(page.values)
    }
  }
  for (
    let rest: Range | undefined = range;
    rest !== undefined && !isEmpty(rest) && wanted(taken) > 0;
  ) {
    const page: ScanPage = await firstPage(rest)
    taken += page.keys.length
    yield page
    rest = without(rest, page).at(0)
  }
}

/** Calls `step` with what is left of `range`, until it has reached the end. */
export async function walk(
  range: Range,
  step: (rest: Range) => Promise<{ high: Bytes | null }>
): Promise<void> {
  for (let low: Bytes | null = range.low; low !== null && !isEmpty({ low, high: range.high });) {
    low = (await step({ low, high: range.high })).high
  }
}

export async function count(
  { router }: Client,
  range: Range,
  options: CallOptions
): Promise<number> {
  let total = 0
  await walk(range, async rest => {
    const answer = await router.insist(
      () => router.map.at(rest.low),
      { type: 'count', ...rest },
      options
    )
    total += answer.count
    return answer
  })
  return total
}

export async function clear(
  { router, tickets }: Client,
  range: Range,
  options: CallOptions
): Promise<void> {
  let hasBegun = false
  await walk(range, async rest => {
    const answer = await tickets
      .use(ticket =>
        router.insist(() => router.map.at(rest.low), { type: 'clear', ticket, ...rest }, options)
      )
      .catch((error: unknown) => {
        throw hasBegun
          ? partly(error, 'The range was cleared only in part; clear it again.')
          : error
      })
    hasBegun = true
    return answer
  })
}

/**
 * `UNAVAILABLE` promises that nothing was applied, which is no longer so once a part of the work is
 * done.
 */
export function partly(error: unknown, advice: string): unknown {
  const message = `The mesh stopped answering. ${advice}`
  return hasCode(error, 'UNAVAILABLE')
    ? new RangemeshError('OUTCOME_UNKNOWN', message, { cause: error })
    : error
}
