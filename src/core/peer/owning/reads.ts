import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { after, intersect, type Range, without } from '../../../model/keys/range.js'
import { CHUNK_KEYS, PAGE_BYTES, PAGE_KEYS } from '../../../limits.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import type { Page, Store } from '../../runtime/store.js'
import type { Locks } from '../transaction/locks.js'
import { writesOf } from '../holding/history.js'
import { AGAIN } from './command.js'
import type { Ownership } from './ownership.js'

type Answer<T extends 'get' | 'scan' | 'count'> = ReplyOf<T> | typeof AGAIN

export function get (store: Store, ownership: Ownership, keys: Bytes[], locks: Locks): Answer<'get'> | Promise<Answer<'get'>> {
  const read = (): ReplyOf<'get'> => {
    const values: Array<Bytes | undefined> = []
    for (let bytes = 0; values.length < keys.length && bytes < PAGE_BYTES;) {
      const value = store.get(keys[values.length])
      values.push(value)
      bytes += value?.length ?? 0
    }
    const answer = { type: 'values' as const, values: pack(values), seq: ownership.seq }
    const locked = locks.held(keys)
    return locked.length === 0 ? answer : { ...answer, locked: pack(locked) }
  }
  if (!ownership.pipeline.isQuiet && keys.some(key => ownership.pipeline.isInFlight(key))) return ownership.read(read)
  return ownership.mayRead ? read() : AGAIN
}

/** The part of `range` of which `page` has every key. */
export function coveredBy (page: Page, range: Range, reverse = false): Range {
  const last = page.keys.at(-1)
  if (!page.more || last === undefined) return range
  return reverse ? { low: last, high: range.high } : { low: range.low, high: after(last) }
}

export function scan (store: Store, ownership: Ownership, range: Range, reverse: boolean, limit: number, onRead: (keys: Bytes[]) => void): Promise<Answer<'scan'>> {
  return ownership.read(async () => {
    const { seq } = ownership
    const page = await store.page(range, { reverse, limit: Math.max(1, Math.min(limit, PAGE_KEYS)), maxBytes: PAGE_BYTES })
    onRead(page.keys)
    return { type: 'page' as const, keys: pack(page.keys), values: pack(page.values), ...coveredBy(page, range, reverse), seq }
  })
}

/** The span's size is known, so a count of nearly all of it needs to read only what lies outside. */
export function count (store: Store, ownership: Ownership, range: Range): Promise<Answer<'count'>> {
  const read = (range: Range, limit: number): Promise<Page> => store.page(range, { limit, maxBytes: 4 * PAGE_BYTES })
  return ownership.read(async () => {
    const { keys } = ownership.replica.size
    const outside = without(ownership.span, range)
    if (outside.length === 0) return { type: 'counted' as const, count: keys, high: range.high }
    const [inside, ...others] = await Promise.all([read(range, 2 * CHUNK_KEYS), ...outside.map(part => read(part, 64))])
    if (others.some(page => page.more)) return { type: 'counted' as const, count: inside.keys.length, high: coveredBy(inside, range).high }
    return { type: 'counted' as const, count: others.reduce((left, page) => left - page.keys.length, keys), high: range.high }
  })
}

/** What happened to `range` after batch `seen`, as far as every holder has it. */
export function changes (ownership: Ownership, range: Range, seen: number): Extract<ReplyOf<'changes'>, { type: 'gone' | 'changed' }> {
  const { history } = ownership.replica
  if (!history.reaches(range, seen) || seen > ownership.seq) return { type: 'gone' }
  const keys: Bytes[] = []
  const values: Array<Bytes | null> = []
  let bytes = 0
  let scannedBytes = 0
  let seq = seen
  for (const entry of history.after(seen)) {
    // Spans that were merged may each have a batch of the same number, and the reply has to hold both.
    const isEnough = bytes >= PAGE_BYTES || scannedBytes >= PAGE_BYTES
    if (entry.seq > ownership.seq || (isEnough && entry.seq > seq)) break
    scannedBytes += entry.keys.length
    for (const [key, value] of writesOf(entry, intersect(range, ownership.span))) {
      if (value === undefined) return { type: 'gone' }
      keys.push(key)
      values.push(value)
      bytes += key.length + (value?.length ?? 0)
    }
    seq = entry.seq
  }
  return { type: 'changed', keys: pack(keys), values: pack(values), high: range.high, seq }
}
