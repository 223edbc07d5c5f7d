import type { Bytes } from '../../model/keys/bytes.js'
import { compareKeys } from '../../model/keys/range.js'
import type { Page } from './store.js'

type Columns = Pick<Page, 'keys' | 'values'>

/** A page as it would be after `writes`, which lie within its bounds. A `null` value deletes. */
export function overlay(
  page: Columns,
  writes: ReadonlyArray<readonly [key: Bytes, value: Bytes | null]>,
  reverse: boolean
): Columns {
  if (writes.length === 0) return page
  const entries = new Map(page.keys.map((key, i) => [key, page.values[i]]))
  for (const [key, value] of writes) {
    if (value === null) entries.delete(key)
    else entries.set(key, value)
  }
  const sorted = [...entries].sort(([a], [b]) => compareKeys(a, b))
  if (reverse) sorted.reverse()
  return { keys: sorted.map(([key]) => key), values: sorted.map(([, value]) => value) }
}
