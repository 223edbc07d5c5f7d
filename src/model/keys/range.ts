import type { Bytes } from './bytes.js'

/** The keys from `low` up to but not including `high`; `null` is the end of all keys. */
export interface Range {
  readonly low: Bytes
  readonly high: Bytes | null
}

export const EVERYTHING: Range = { low: '', high: null }

/** The smallest key above `key`. */
export function after(key: Bytes): Bytes {
  return key + '\x00'
}

export function only(key: Bytes): Range {
  return { low: key, high: after(key) }
}

export function isSingleKey(range: Range): boolean {
  return range.high === after(range.low)
}

export function withPrefix(prefix: Bytes): Range {
  let end = prefix.length
  while (end > 0 && prefix.charCodeAt(end - 1) === 0xff) end--
  if (end === 0) return { low: prefix, high: null }
  const raised = String.fromCharCode(prefix.charCodeAt(end - 1) + 1)
  return { low: prefix, high: prefix.slice(0, end - 1) + raised }
}

/** The smallest range that holds all of `keys`. */
export function around(keys: readonly Bytes[]): Range {
  let low = keys.at(0) ?? ''
  let last = low
  for (const key of keys) {
    if (key < low) low = key
    else if (key > last) last = key
  }
  return { low, high: after(last) }
}

/** The smallest range that holds all of `ranges`. */
export function hull(ranges: readonly Range[]): Range {
  let { low, high } = ranges.at(0) ?? only('')
  for (const range of ranges) {
    if (range.low < low) low = range.low
    if (high !== null && (range.high === null || range.high > high)) high = range.high
  }
  return { low, high }
}

export function bytesOfBounds({ low, high }: Range): number {
  return low.length + (high?.length ?? 0)
}

export function contains(range: Range, key: Bytes): boolean {
  return key >= range.low && (range.high === null || key < range.high)
}

export function covers(outer: Range, inner: Range): boolean {
  return (
    inner.low >= outer.low &&
    (outer.high === null || (inner.high !== null && inner.high <= outer.high))
  )
}

export function isEmpty(range: Range): boolean {
  return range.high !== null && range.low >= range.high
}

export function overlaps(a: Range, b: Range): boolean {
  return (a.high === null || b.low < a.high) && (b.high === null || a.low < b.high)
}

export function sameBounds(a: Range, b: Range): boolean {
  return a.low === b.low && a.high === b.high
}

export function intersect(a: Range, b: Range): Range {
  return {
    low: a.low > b.low ? a.low : b.low,
    high: a.high === null || (b.high !== null && b.high < a.high) ? b.high : a.high
  }
}

/** What is left of `range` without `hole`: up to two ranges, in order. */
export function without(range: Range, hole: Range): Range[] {
  const parts = [intersect(range, { low: '', high: hole.low })]
  if (hole.high !== null) parts.push(intersect(range, { low: hole.high, high: null }))
  return parts.filter(part => !isEmpty(part))
}

/** The parts of `whole` that lie in none of `others`. */
export function uncovered(whole: Range, others: readonly Range[]): Range[] {
  return others.reduce<Range[]>(
    (left, other) => left.flatMap(range => without(range, other)),
    [whole]
  )
}

/** The position of the last of the ordered `ranges` that starts at or below `key`, or -1. */
export function indexAt(ranges: readonly Range[], key: Bytes): number {
  let low = 0
  let high = ranges.length
  while (low < high) {
    const middle = (low + high) >>> 1
    if (ranges[middle].low <= key) low = middle + 1
    else high = middle
  }
  return low - 1
}

/** How many bytes the two keys start with alike. */
export function sharedLength(a: Bytes, b: Bytes): number {
  let length = 0
  while (length < a.length && a.charCodeAt(length) === b.charCodeAt(length)) length++
  return length
}

export function compareKeys(a: Bytes, b: Bytes): number {
  if (a < b) return -1
  return a > b ? 1 : 0
}
