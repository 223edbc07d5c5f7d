// `compareAndSet`, `increment` and `expire`: writes that depend on what their key holds just then.
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains } from '../../../model/keys/range.js'
import { MAX_NUMBER_CHARS, sumOf } from '../../../model/keys/sum.js'
import { isTimed, TIME_DIGITS, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Receipt, Result } from '../../../model/protocol/batch.js'
import type { Update } from '../../../model/protocol/client-messages.js'
import { sizeOfWrites, type Writes } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'
import { ABSENT } from './footprint.js'
import { type Entries, Rehearsal } from './rehearsal.js'

type Results = Array<[id: number, result: Result]>

const TIME_CHARS = 1 + TIME_DIGITS

/** As `BatchBuilder.lacksRoom`. What an update stores is known only once it has been tried. */
export function lacksRoomToUpdate(
  builder: BatchBuilder,
  writes: Writes,
  updates: readonly Update[],
  receipts: readonly Receipt[]
): string | undefined {
  const most = sizeOfWrites(writes).bytes + updates.length * (TIME_CHARS + MAX_NUMBER_CHARS)
  if (most <= builder.room) return undefined
  const rehearsal = new Rehearsal(builder)
  applyUpdates(rehearsal, writes, updates, receipts)
  return builder.lacksRoom(rehearsal.writes)
}

/**
 * Applies in order the writes that none of `receipts` covers. The results of the other updates are
 * the `earlier` ones, which those receipts have kept.
 */
export function applyUpdates(
  entries: Entries,
  { keys, values }: Writes,
  updates: readonly Update[],
  receipts: readonly Receipt[]
): { results: Results; earlier: Results } {
  const updateAt = new Map(updates.map(update => [update.at, update]))
  const past = receipts.map(receipt => ({ receipt, results: new Map(receipt.results) }))
  const results: Results = []
  const earlier: Results = []
  for (const [at, key] of keys.entries()) {
    const update = updateAt.get(at)
    const covering = past.filter(({ receipt }) => contains(receipt, key))
    if (covering.length === 0) {
      if (update === undefined) entries.write(key, values[at])
      else results.push([update.id, apply(entries, key, values[at], update)])
    } else if (update !== undefined) {
      const kept = covering.find(({ results }) => results.has(update.id))?.results.get(update.id)
      if (kept !== undefined) earlier.push([update.id, kept])
    }
  }
  return { results, earlier }
}

function apply(entries: Entries, key: Bytes, value: Bytes | null, update: Update): Result {
  const { expected = null, by, retimes } = update
  entries.expireIfDue(key)
  if (retimes !== undefined) return retime(entries, key, value ?? '', retimes)
  if (by !== undefined) return increment(entries, key, value, by)
  const stored = entries.valueAt(key, TIME_CHARS + (expected?.length ?? 0))
  const isExpected = (stored && withoutTime(stored)) === expected
  if (isExpected) entries.write(key, value)
  return isExpected
}

function retime(entries: Entries, key: Bytes, time: Bytes, most: number): Result {
  const bytes = entries.valueBytesAt(key)
  if (bytes === ABSENT) return false
  if (bytes > most + TIME_CHARS) return bytes
  const stored = entries.valueAt(key, bytes) ?? ''
  const ttl = isTimed(time) ? timeOf(time) : undefined
  if (ttl !== undefined || isTimed(stored)) entries.write(key, withTime(withoutTime(stored), ttl))
  return true
}

function increment(entries: Entries, key: Bytes, first: Bytes | null, by: number): Result {
  const stored = entries.valueAt(key, TIME_CHARS + MAX_NUMBER_CHARS)
  if (stored === null) {
    entries.write(key, first)
    return by
  }
  if (stored === undefined) return null
  const sum = sumOf(withoutTime(stored), by)
  if (sum === null) return null
  entries.store(key, withTime(String(sum), isTimed(stored) ? timeOf(stored) : undefined))
  return sum
}
