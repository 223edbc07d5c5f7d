// For each stored value that expires, a peer has a record named by its deadline and its key. The
// two are written and removed together. It is one index for all spans, whatever their clocks, so a
// split or a merge moves none of it.
import type { Bytes } from '../../../model/keys/bytes.js'
import { withPrefix } from '../../../model/keys/range.js'
import { digitsOf, isTimed, TIME_DIGITS, timeOf } from '../../../model/keys/timed.js'
import type { Batch } from '../../../model/protocol/batch.js'
import type { RecordWrite, Store, Writes } from '../../runtime/store.js'
import { record } from '../records.js'

const PREFIX = 'due/'
const END = withPrefix(PREFIX).high ?? PREFIX
const [, TEXT] = record(PREFIX, [])

export interface Due {
  deadline: number
  key: Bytes
}

/** Without a `key`, it comes before every entry with that deadline. */
export function positionOf(deadline: number, key: Bytes = ''): string {
  return digitsOf(Math.floor(deadline)) + key
}

/** Adds the deadlines of `writes`, and removes those that they replace. */
export function indexWrites(
  { keys, values }: Writes,
  undated: Batch['undated'],
  records: RecordWrite[]
): void {
  const replaced = new Map(undated)
  for (const [i, value] of values.entries()) {
    const old = replaced.get(i)
    if (old !== undefined) records.push([PREFIX + positionOf(old, keys[i]), null])
    if (value !== null && isTimed(value)) {
      records.push([PREFIX + positionOf(timeOf(value), keys[i]), TEXT])
    }
  }
}

/** Removes the deadline of a stored value, if it has one. */
export function unindex(key: Bytes, value: Bytes, records: RecordWrite[]): void {
  if (isTimed(value)) records.push([PREFIX + positionOf(timeOf(value), key), null])
}

/** The names of the records that a batch has removed lie in this range. */
export function undatedRange(undated: NonNullable<Batch['undated']>): {
  low: string
  high: string
} {
  const deadlines = undated.map(([, deadline]) => deadline)
  return {
    low: PREFIX + positionOf(deadlines.reduce((a, b) => Math.min(a, b))),
    high: PREFIX + positionOf(deadlines.reduce((a, b) => Math.max(a, b)) + 1)
  }
}

/** The first entries from the position `from` on, and before `to`. */
export async function readIndex(
  store: Store,
  { from, to }: { from: string; to?: string },
  limit: number
): Promise<{ entries: Due[]; more: boolean }> {
  const range = { low: PREFIX + from, high: to === undefined ? END : PREFIX + to }
  const { keys, more } = await store.recordNames(range, limit)
  const keyAt = PREFIX.length + TIME_DIGITS
  const entries = keys.map(name => ({
    deadline: parseInt(name.slice(PREFIX.length, keyAt), 36),
    key: name.slice(keyAt)
  }))
  return { entries, more }
}
