// `compareAndSet`, `increment` and `expire`: writes that depend on what their key holds just then.
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains } from '../../../model/keys/range.js'
import { MAX_NUMBER_CHARS, sumOf } from '../../../model/keys/sum.js'
import { isTimed, TIME_DIGITS, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Receipt, Result } from '../../../model/protocol/batch.js'
import type { Update } from '../../../model/protocol/client-messages.js'
import type { Writes } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'
import { ABSENT } from './footprint.js'

type Results = Array<[id: number, result: Result]>

const TIME_CHARS = 1 + TIME_DIGITS

/**
 * Applies in order the writes that none of `receipts` covers. The results of the other updates are
 * the `earlier` ones, which those receipts have kept.
 */
export function applyUpdates(
  builder: BatchBuilder,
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
      if (update === undefined) builder.write(key, values[at])
      else results.push([update.id, apply(builder, key, values[at], update)])
    } else if (update !== undefined) {
      const kept = covering.find(({ results }) => results.has(update.id))?.results.get(update.id)
      if (kept !== undefined) earlier.push([update.id, kept])
    }
  }
  return { results, earlier }
}

function apply(builder: BatchBuilder, key: Bytes, value: Bytes | null, update: Update): Result {
  const { expected = null, by, retimes } = update
  builder.expireIfDue(key)
  if (retimes !== undefined) return retime(builder, key, value ?? '', retimes)
  if (by !== undefined) return increment(builder, key, value, by)
  const stored = builder.valueAt(key, TIME_CHARS + (expected?.length ?? 0))
  const isExpected = (stored && withoutTime(stored)) === expected
  if (isExpected) builder.write(key, value)
  return isExpected
}

function retime(builder: BatchBuilder, key: Bytes, time: Bytes, most: number): Result {
  const bytes = builder.valueBytesAt(key)
  if (bytes === ABSENT) return false
  if (bytes > most + TIME_CHARS) return bytes
  const stored = builder.valueAt(key, bytes) ?? ''
  const ttl = isTimed(time) ? timeOf(time) : undefined
  if (ttl !== undefined || isTimed(stored)) builder.write(key, withTime(withoutTime(stored), ttl))
  return true
}

/** The writes that may take room. One that only changes a time would seem to free its value's. */
export function withoutRetimes(writes: Writes, updates: readonly Update[] = []): Writes {
  const retimed = new Set(updates.flatMap(({ at, retimes }) => (retimes === undefined ? [] : at)))
  if (retimed.size === 0) return writes
  const isOther = (_: unknown, at: number): boolean => !retimed.has(at)
  return { keys: writes.keys.filter(isOther), values: writes.values.filter(isOther) }
}

function increment(builder: BatchBuilder, key: Bytes, first: Bytes | null, by: number): Result {
  const stored = builder.valueAt(key, TIME_CHARS + MAX_NUMBER_CHARS)
  if (stored === null) {
    builder.write(key, first)
    return by
  }
  if (stored === undefined) return null
  const sum = sumOf(withoutTime(stored), by)
  if (sum === null) return null
  builder.store(key, withTime(String(sum), isTimed(stored) ? timeOf(stored) : undefined))
  return sum
}
