// A list of fingerprints, as it travels. The stretches follow each other, so each names only where
// it ends, and of that only what differs from the end before.
import * as v from 'valibot'
import { MAX_KEY_BYTES, STEP_KEYS } from '../../limits.js'
import type { Bytes } from '../keys/bytes.js'
import { FINGERPRINT_BYTES, fingerprintOf } from '../keys/fingerprint.js'
import { countKeys, pack, unpackKeys } from '../keys/packed.js'
import { intersect, overlaps, type Range, sharedLength } from '../keys/range.js'
import { Count, rangeFields } from '../layout/shapes.js'

export const compareFields = { salt: Count, stretches: v.string(), wantsEntries: v.boolean() }
/** `differing` has positions in the list. The answer gets as far as `high`. */
export const comparedFields = {
  type: v.literal('compared'),
  differing: v.array(Count),
  high: rangeFields.high
}

export interface Stretch extends Range {
  /** Its position in the list. */
  readonly at: number
  readonly fingerprint: Bytes
}

export interface Entries {
  keys: readonly Bytes[]
  values: readonly Bytes[]
}

/** Each may have a gap before it. */
const MOST_ITEMS = 2 * (STEP_KEYS + 1)
/** The first character of an item is how much its end shares, or this and two more for that. */
const LONG = 126
/** Starts an item for keys that are not compared. */
const GAP = '\x7f'

/** The positions, from and to, of those of the ordered `keys` that lie in `range`. */
function positionsIn(keys: readonly Bytes[], { low, high }: Range): [number, number] {
  const firstFrom = (bound: Bytes): number => {
    let [from, to] = [0, keys.length]
    while (from < to) {
      const middle = (from + to) >>> 1
      if (keys[middle] < bound) from = middle + 1
      else to = middle
    }
    return from
  }
  return [firstFrom(low), high === null ? keys.length : firstFrom(high)]
}

/** Cuts each of `ranges` after every `size` of the keys, at the shortest bound that does so. */
export function stretchesOf(
  entries: Entries,
  ranges: readonly Range[],
  size: number,
  salt: number
): Stretch[] {
  const { keys } = entries
  const stretches: Stretch[] = []
  for (const range of ranges) {
    const [first, end] = positionsIn(keys, range)
    for (let from = first, { low } = range; ; from += size) {
      const to = Math.min(from + size, end)
      const fingerprint = fingerprintOf(entries, [from, to], salt)
      const cut = to < end && keys[to].slice(0, sharedLength(keys[to - 1], keys[to]) + 1)
      stretches.push({ low, high: cut || range.high, at: stretches.length, fingerprint })
      if (cut === false) break
      low = cut
    }
  }
  return stretches
}

/** The first starts, and the last ends, where the range does that goes with them. */
export function packStretches(stretches: readonly Stretch[]): string {
  let before = stretches[0].low
  const endAt = (bound: Bytes): Bytes => {
    const shared = sharedLength(before, bound)
    const count = shared < LONG ? [shared] : [LONG, shared >> 7, shared & 127]
    before = bound
    return String.fromCharCode(...count) + bound.slice(shared)
  }
  return pack(
    stretches.flatMap(({ low, high, fingerprint }, i) => {
      const gap = low === before ? [] : [GAP + endAt(low)]
      const isLast = high === null || i === stretches.length - 1
      return [...gap, (isLast ? '\x00' : endAt(high)) + fingerprint]
    })
  )
}

/** Undefined if they are malformed, or do not lie in order within `range`. */
export function unpackStretches(packed: string, range: Range): Stretch[] | undefined {
  const count = countKeys(packed)
  if (count < 1 || count > MOST_ITEMS) return undefined
  const stretches: Stretch[] = []
  let { low } = range
  for (const [i, item] of unpackKeys(packed).entries()) {
    const isGap = item.startsWith(GAP)
    const end = isGap ? item.slice(1) : item.slice(0, -FINGERPRINT_BYTES)
    const isLong = end.charCodeAt(0) === LONG
    const shared = isLong ? (end.charCodeAt(1) << 7) + end.charCodeAt(2) : end.charCodeAt(0)
    const bound = low.slice(0, shared) + end.slice(isLong ? 3 : 1)
    const isLast = i === count - 1
    const isInside = bound > low && (range.high === null || bound < range.high)
    if (!isLast && (!isInside || bound.length > 2 * MAX_KEY_BYTES)) return undefined
    const fingerprint = item.slice(-FINGERPRINT_BYTES)
    const high = isLast ? range.high : bound
    if (!isGap) stretches.push({ low, high, at: stretches.length, fingerprint })
    low = bound
  }
  return stretches
}

/**
 * Those of `stretches` in which `entries`, which are all of `covered`, are not what the fingerprint
 * says. One that goes on past `covered` is cut there, and cannot be told to be the same.
 */
function differing(
  stretches: readonly Stretch[],
  entries: Entries,
  covered: Range,
  salt: number
): Stretch[] {
  return stretches
    .filter(stretch => overlaps(stretch, covered))
    .flatMap(stretch => {
      const part = intersect(stretch, covered)
      const own = fingerprintOf(entries, positionsIn(entries.keys, part), salt)
      const isSame = part.high === stretch.high && own === stretch.fingerprint
      return isSame ? [] : { ...stretch, ...part }
    })
}

/** Those of `entries` that lie in `ranges`, which are in order. */
export function entriesWithin({ keys, values }: Entries, ranges: readonly Range[]): Entries {
  const parts = ranges.map(range => positionsIn(keys, range))
  return {
    keys: parts.flatMap(part => keys.slice(...part)),
    values: parts.flatMap(part => values.slice(...part))
  }
}

/** What a holder says to these fingerprints, given its `entries`, which are all of `covered`. */
export function answerTo(
  asked: { stretches: readonly Stretch[]; salt: number; wantsEntries: boolean },
  entries: Entries,
  covered: Range
): { type: 'compared'; differing: number[]; keys: string; values: string; high: Bytes | null } {
  const found = differing(asked.stretches, entries, covered, asked.salt)
  const { keys, values } = entriesWithin(entries, asked.wantsEntries ? found : [])
  return {
    type: 'compared',
    differing: found.map(({ at }) => at),
    keys: pack(keys),
    values: pack(values),
    high: covered.high
  }
}
