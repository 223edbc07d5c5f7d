// `compareAndSet` and `increment`: writes that depend on what their key holds at their turn.
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains } from '../../../model/keys/range.js'
import { isTimed, TIME_DIGITS, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Receipt, Result } from '../../../model/protocol/batch.js'
import type { Update } from '../../../model/protocol/client-messages.js'
import type { Writes } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'

type Results = Array<[id: number, result: Result]>

const NUMBER = /^-?\d+(\.\d+)?(e[+-]?\d+)?$/i
const MAX_NUMBER_CHARS = 64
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
  const { expected = null, by } = update
  builder.expireIfDue(key)
  if (by !== undefined) return increment(builder, key, value, by)
  const stored = builder.valueAt(key, TIME_CHARS + (expected?.length ?? 0))
  const isExpected = (stored && withoutTime(stored)) === expected
  if (isExpected) builder.write(key, value)
  return isExpected
}

function increment(builder: BatchBuilder, key: Bytes, first: Bytes | null, by: number): Result {
  const stored = builder.valueAt(key, TIME_CHARS + MAX_NUMBER_CHARS)
  if (stored === null) {
    builder.write(key, first)
    return by
  }
  if (stored === undefined) return null
  const text = withoutTime(stored)
  const sum = Number(text) + by
  const isExact = (number: number): boolean => Math.abs(number) <= Number.MAX_SAFE_INTEGER
  const isNumber = text.length <= MAX_NUMBER_CHARS && NUMBER.test(text)
  if (!isNumber || !isExact(Number(text)) || !isExact(sum)) return null
  builder.store(key, withTime(String(sum), isTimed(stored) ? timeOf(stored) : undefined))
  return sum
}
