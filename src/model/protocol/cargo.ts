// What a transfer brings to a new holder.
import * as v from 'valibot'
import { SizeShape } from '../layout/layout.js'
import { Amount, Count } from '../layout/shapes.js'
import { ClocksShape, ReceiptShape, TxnRecordShape, withWrites } from './batch.js'
import { LogEntryShape, PackedLogShape } from './log.js'

/** What follows a span's keys. */
export const SpanMetadataShape = v.object({
  /** The span's last batch, and its size after that. It is sealed, so neither changes. */
  seq: Count,
  size: SizeShape,
  txnRecords: v.array(TxnRecordShape),
  receipts: v.array(ReceiptShape),
  watchMs: Amount,
  clocks: ClocksShape,
  log: PackedLogShape
})
export type SpanMetadata = v.InferOutput<typeof SpanMetadataShape>

/** Transaction records and entries of the log that are too many for the metadata go before it. */
const RecordsShape = v.object({
  carries: v.literal('records'),
  txnRecords: v.array(TxnRecordShape),
  log: v.array(LogEntryShape)
})
export type Records = v.InferOutput<typeof RecordsShape>

/** What one chunk carries. */
export const CargoShape = v.union([
  withWrites({ carries: v.literal('entries') }),
  RecordsShape,
  /** The next slice of a `SpanMetadata` as JSON. */
  v.object({ carries: v.literal('metadata'), json: v.string(), last: v.boolean() }),
  /** For a copy that trails: it now has every change up to that batch. */
  v.object({ carries: v.literal('progress'), upTo: Count })
])
export type Cargo = v.InferOutput<typeof CargoShape>
