import * as v from 'valibot'
import { countKeys, countValues } from '../keys/packed.js'
import { SizeShape } from '../layout/layout.js'
import { Amount, Count, Id, Ids, rangeFields } from '../layout/shapes.js'

export const Keys = v.pipe(
  v.string(),
  v.check(packed => countKeys(packed) >= 0, 'a packed list of keys')
)
export const Values = v.pipe(
  v.string(),
  v.check(packed => countValues(packed) >= 0, 'a packed list of values')
)

/** An object with these fields and a list of writes: packed keys, and as many packed values. */
export function withWrites<T extends v.ObjectEntries>(
  fields: T
): v.GenericSchema<
  unknown,
  v.InferOutput<v.ObjectSchema<T, undefined>> & { keys: string; values: string }
> {
  const shape: v.GenericSchema = v.object({ ...fields, keys: v.string(), values: v.string() })
  return v.pipe(
    shape,
    v.check(input => {
      const { keys, values } = input as { keys: string; values: string }
      const count = countKeys(keys)
      return count >= 0 && count === countValues(values)
    }, 'packed keys, and as many packed values')
  ) as never
}

/**
 * Names the write request number `n` of the client `session`, through all its attempts. The client
 * has finished with all its requests below `floor`, so their receipts can go.
 */
export const TicketShape = v.object({ session: Id, n: Count, floor: Count })
export type Ticket = v.InferOutput<typeof TicketShape>

/**
 * Whether a `compareAndSet` set its key, or the sum of an `increment`: null if there is none. For
 * `expire`, whether the key exists, or the bytes of a value that was larger than allowed for.
 */
const ResultShape = v.nullable(v.union([v.boolean(), v.number()]))
export type Result = v.InferOutput<typeof ResultShape>
/** Each with the `id` of its update. */
export const ResultsShape = v.array(v.tuple([Count, ResultShape]))

/**
 * Says that the request of a ticket was applied to its keys within a range or, if not `ok`, refused
 * for good.
 */
export const ReceiptShape = v.object({
  ...TicketShape.entries,
  ...rangeFields,
  ok: v.boolean(),
  results: v.optional(ResultsShape)
})
export type Receipt = v.InferOutput<typeof ReceiptShape>

/** A write that waits for the outcome of its transaction, which is decided at the key `anchor`. */
const IntentShape = v.object({
  kind: v.literal('intent'),
  key: v.string(),
  txn: Id,
  anchor: v.string(),
  /** Null deletes the key. */
  value: v.nullable(v.string()),
  /** After this long its transaction counts as abandoned. */
  patienceMs: Amount,
  /** The bytes of room that are kept for it. */
  growth: v.optional(Count),
  /**
   * It counts only at the anchor. Without it the transaction is closing: its reads may be checked
   * at any moment, and it takes effect then, before its outcome is written. Until it is closing or
   * has committed, reads may go past all of its intents.
   */
  passable: v.optional(v.boolean())
})
/**
 * Says that a transaction committed. It stays at the anchor until the intents at the `pending` keys
 * are resolved.
 */
const OutcomeShape = v.object({
  kind: v.literal('outcome'),
  key: v.string(),
  txn: Id,
  pending: Keys,
  /** Where its other intents are, if they are too many to list. */
  among: v.optional(v.object(rangeFields))
})
/** Intents that differ only in their keys, values and growths. The values travel apart. */
export const IntentGroupShape = v.object({
  ...v.pick(IntentShape, ['txn', 'anchor', 'patienceMs', 'passable']).entries,
  keys: Keys,
  growths: v.array(Count)
})
export type IntentGroup = v.InferOutput<typeof IntentGroupShape>
export const TxnRecordShape = v.variant('kind', [IntentShape, OutcomeShape])
export type Intent = v.InferOutput<typeof IntentShape>
export type Outcome = v.InferOutput<typeof OutcomeShape>
/** Kept, copied and handed over with the key that it names, but never seen by users. */
export type TxnRecord = Intent | Outcome

/** What the deadlines of some keys are measured by. `core/peer/expiry/clocks.ts` explains it. */
const ReadingShape = v.object({
  ...rangeFields,
  now: Amount,
  /** Keys whose deadline is no later than this count as deleted, although they may be stored. */
  lapsed: Count,
  /** Where the deadlines start, in their index, that have yet to be dealt with. */
  swept: v.string()
})
export type Reading = v.InferOutput<typeof ReadingShape>
/** Left out for a span that has no deadlines. */
export const ClocksShape = v.optional(v.array(ReadingShape))

export const expiryMarks = {
  /** So many of the first writes change nothing for a reader: they restamp, or repair a copy. */
  restamped: v.optional(Count),
  /** Whether keys have lapsed with this batch, which it does not name. */
  lapses: v.optional(v.boolean())
}

/** The writes that replace a value with a deadline: the position of each, and that deadline. */
export const UndatedShape = v.optional(v.array(v.tuple([Count, Count])))

export const batchFields = {
  /** One more than that of the span's batch before it, or of its base. */
  seq: Count,
  /** Of the whole span, after this batch. */
  size: SizeShape,
  /** Stored in one atomic write with the keys, so a holder has both or neither. */
  receipts: v.array(ReceiptShape),
  /** Transactions that may no longer commit. */
  fenced: Ids,
  /** For how much longer the span is watched. */
  watchMs: Amount,
  /** Stands for the run of the owner that made it. See `Witness`. */
  mark: v.optional(Count),
  clocks: ClocksShape,
  undated: UndatedShape,
  ...expiryMarks
}

/** What a batch does to the transaction records. */
const TxnChangesShape = v.object({
  /** The values of these intents follow those of the batch's writes. */
  groups: v.array(IntentGroupShape),
  outcomes: v.array(OutcomeShape),
  /** The ids of those that go. */
  removed: Keys,
  /** The writes whose values are left out, since the intents at their keys have them. */
  resolved: v.array(Count)
})

/** All that one step of a span changes. Each holder applies the same batches in the same order. */
export const BatchShape = v.pipe(
  v.object({
    ...batchFields,
    keys: v.string(),
    values: v.string(),
    txns: v.optional(TxnChangesShape)
  }),
  v.check(({ keys, values, txns }) => {
    const intents = txns?.groups.reduce((sum, group) => sum + group.growths.length, 0) ?? 0
    const writes = countKeys(keys)
    return writes >= 0 && writes + intents === countValues(values)
  }, 'packed keys, and a packed value for each write and intent')
)
export type Batch = v.InferOutput<typeof BatchShape>
