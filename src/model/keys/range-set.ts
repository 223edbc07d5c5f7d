import type { Bytes } from './bytes.js'
import { compareKeys, contains, indexAt, overlaps, type Range } from './range.js'

/** The union of some ranges. */
export class RangeSet {
  /** In order, and apart. */
  readonly ranges: Range[] = []

  constructor(ranges: readonly Range[]) {
    for (const { low, high } of ranges.toSorted((a, b) => compareKeys(a.low, b.low))) {
      const last = this.ranges.at(-1)
      if (last === undefined || (last.high !== null && last.high < low)) {
        this.ranges.push({ low, high })
      } else if (last.high !== null && (high === null || high > last.high)) {
        this.ranges[this.ranges.length - 1] = { low: last.low, high }
      }
    }
  }

  has(key: Bytes): boolean {
    const at = indexAt(this.ranges, key)
    return at >= 0 && contains(this.ranges[at], key)
  }

  meets(other: RangeSet): boolean {
    const [fewer, more] = this.ranges.length < other.ranges.length ? [this, other] : [other, this]
    return fewer.ranges.some(range => more.overlaps(range))
  }

  overlaps(range: Range): boolean {
    const at = Math.max(0, indexAt(this.ranges, range.low))
    return this.ranges.slice(at, at + 2).some(other => overlaps(other, range))
  }
}
