import type { Bytes } from '../keys/bytes.js'
import { RangeSet } from '../keys/range-set.js'
import { covers, indexAt, isEmpty, type Range, withPrefix } from '../keys/range.js'
import { endOfElement } from '../keys/tuple.js'

/**
 * How some keys start: bytes as they are, and null for any one element of a tuple. That element is
 * read as a client would read it, so nothing inside it can pass for the next.
 */
export type Pattern = ReadonlyArray<Bytes | null>

/** Joins the parts that have no null between them. */
export function patternOf(parts: Pattern): Pattern {
  const pattern: Array<Bytes | null> = []
  for (const part of parts) {
    const last = pattern.at(-1)
    if (typeof last === 'string' && part !== null) pattern[pattern.length - 1] = last + part
    else pattern.push(part)
  }
  return pattern
}

/** How many parts `key` starts with, and the bytes that they take. */
function match(pattern: Pattern, key: Bytes): { parts: number; length: number } {
  let length = 0
  for (const [parts, part] of pattern.entries()) {
    if (part !== null && !key.startsWith(part, length)) return { parts, length }
    const end = part === null ? endOfElement(key, length) : length + part.length
    if (end === undefined) return { parts, length }
    length = end
  }
  return { parts: pattern.length, length }
}

/** As `KeySet.nextFrom`. Of `bound`, it keeps nothing past the element for the last null. */
function nextMatchFrom(pattern: Pattern, bound: Bytes): Bytes | null {
  const { parts, length } = match(pattern, bound)
  const missed = pattern.at(parts)
  if (typeof missed !== 'string') return bound
  const start = bound.slice(0, length)
  if (bound < start + missed) return start + missed
  return parts === 0 ? null : withPrefix(start).high
}

/** The keys that lie in some ranges, or match some patterns. */
export class KeySet {
  readonly #ranges: RangeSet
  readonly #patterns: readonly Pattern[]

  constructor(ranges: readonly Range[], patterns: readonly Pattern[] = []) {
    this.#ranges = new RangeSet(ranges)
    this.#patterns = patterns
  }

  has(key: Bytes): boolean {
    return this.#ranges.has(key) || this.#patterns.some(it => match(it, key).parts === it.length)
  }

  /** Whether it has every key that `range` could hold, whichever exist. */
  covers(range: Range): boolean {
    if (isEmpty(range)) return false
    const { ranges } = this.#ranges
    const at = indexAt(ranges, range.low)
    if (at >= 0 && covers(ranges[at], range)) return true
    return this.#patterns.some(pattern => {
      const { parts, length } = match(pattern, range.low)
      return parts === pattern.length && covers(withPrefix(range.low.slice(0, length)), range)
    })
  }

  /** Moves `bound` up, but past none of its keys. Null if it has none from there on. */
  nextFrom(bound: Bytes): Bytes | null {
    if (this.#ranges.has(bound)) return bound
    const { ranges } = this.#ranges
    let next = ranges.at(indexAt(ranges, bound) + 1)?.low ?? null
    for (const pattern of this.#patterns) {
      const found = nextMatchFrom(pattern, bound)
      if (found !== null && (next === null || found < next)) next = found
    }
    return next
  }
}
