import btree from 'sorted-btree'
import type { Bytes } from './bytes.js'
import { compareKeys, contains, type Range } from './range.js'

// A CommonJS package, whose default is all its exports in Node, but the class alone in Vite.
const BTree = 'default' in btree ? btree.default : btree

/** A map in key order. Its `clone()` copies nothing until one of the two changes. */
export type SortedMap<V> = btree.default<Bytes, V>

export function sortedMap<V>(): SortedMap<V> {
  return new BTree<Bytes, V>(undefined, compareKeys)
}

/** `map` must not change while this is read. */
export function* entriesIn<V>(
  map: SortedMap<V>,
  range: Range,
  reverse = false
): Generator<[Bytes, V]> {
  const entries = reverse ? map.entriesReversed(range.high ?? undefined) : map.entries(range.low)
  for (const entry of entries) {
    if (contains(range, entry[0])) yield entry
    else if (!reverse || entry[0] < range.low) return
  }
}
