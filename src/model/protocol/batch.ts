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

/** Whether a `compareAndSet` set its key, or the sum of an `increment`: null if there is none. */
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
  /** The transaction takes effect when its outcome is written, so until then reads may go past. */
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

const expiryMarks = {
  /** So many of the first writes only give their keys the same deadline by another clock. */
  restamped: v.optional(Count),
  /** Whether keys have lapsed with this batch, which it does not name. */
  lapses: v.optional(v.boolean())
}

const batchFields = {
  /** One more than that of the span's batch before it, or of its base. */
  seq: Count,
  /** Of the whole span, after this batch. */
  size: SizeShape,
  /** The transaction records that it sets or, with null, removes, each under its name. */
  marks: v.array(v.tuple([v.string(), v.nullable(TxnRecordShape)])),
  /** Stored in one atomic write with the keys, so a holder has both or neither. */
  receipts: v.array(ReceiptShape),
  /** Transactions that may no longer commit. */
  fenced: Ids,
  /** For how much longer the span is watched. */
  watchMs: Amount,
  clocks: ClocksShape,
  /** The writes that replace a value with a deadline: the position of each, and that deadline. */
  undated: v.optional(v.array(v.tuple([Count, Count]))),
  ...expiryMarks
}

/** All that one step of a span changes. Each holder applies the same batches in the same order. */
export const BatchShape = withWrites(batchFields)
export type Batch = v.InferOutput<typeof BatchShape>

/**
 * A batch as holders remember it. The values are in the store, and kept here too only for a watch.
 */
export const JournalEntryShape = v.object({
  ...batchFields,
  keys: Keys,
  values: v.nullable(Values)
})
export type JournalEntry = v.InferOutput<typeof JournalEntryShape>

/**
 * The recent changes of a span, as they travel. `values` is null for a batch that nobody watched.
 */
export const HistoryShape = v.object({
  /** Within each of these ranges, the entries have every change after batch `seq`. */
  floors: v.array(v.object({ ...rangeFields, seq: Count })),
  entries: v.array(
    v.object({
      ...rangeFields,
      seq: Count,
      keys: Keys,
      values: v.nullable(Values),
      fenced: Ids,
      ...expiryMarks
    })
  )
})
export type PackedHistory = v.InferOutput<typeof HistoryShape>

/** What follows a span's keys to a new holder. */
export const SpanMetadataShape = v.object({
  /** The span's last batch, and its size after that. It is sealed, so neither changes. */
  seq: Count,
  size: SizeShape,
  txnRecords: v.array(TxnRecordShape),
  receipts: v.array(ReceiptShape),
  watchMs: Amount,
  clocks: ClocksShape,
  /** The batches after `from`, which tell a returning holder what it missed. */
  journal: v.object({ from: Count, entries: v.array(JournalEntryShape) }),
  /** Null unless the span is watched. */
  history: v.nullable(HistoryShape)
})
export type SpanMetadata = v.InferOutput<typeof SpanMetadataShape>

/** Transaction records and journal entries that are too many for the metadata go before it. */
const RecordsShape = v.object({
  carries: v.literal('records'),
  txnRecords: v.array(TxnRecordShape),
  journal: v.array(JournalEntryShape)
})
export type Records = v.InferOutput<typeof RecordsShape>

/** What one chunk of a transfer carries. */
export const CargoShape = v.union([
  withWrites({ carries: v.literal('entries') }),
  RecordsShape,
  /** The next slice of a `SpanMetadata` as JSON. */
  v.object({ carries: v.literal('metadata'), json: v.string(), last: v.boolean() }),
  /** For a copy that trails: it now has every change up to that batch. */
  v.object({ carries: v.literal('progress'), upTo: Count })
])
export type Cargo = v.InferOutput<typeof CargoShape>
