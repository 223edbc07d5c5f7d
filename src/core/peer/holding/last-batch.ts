// A holder may have to give its last batch to one that lacks it. The batch is put together again
// from the log, the store and the transaction records, and this is the little that they lack.
import * as v from 'valibot'
import type { Bytes } from '../../../model/keys/bytes.js'
import { Count } from '../../../model/layout/shapes.js'
import { type Batch, ReceiptShape, UndatedShape } from '../../../model/protocol/batch.js'
import type { Writes } from '../../runtime/store.js'

export const LastBatchShape = v.object({
  /** The ids of the transaction records that it set or removed. */
  txnRecords: v.array(v.string()),
  receipts: v.array(ReceiptShape),
  undated: UndatedShape,
  /** For a watch: the writes that a later one of the same batch replaced, by their positions. */
  replaced: v.array(v.tuple([Count, v.nullable(v.string())]))
})
export type LastBatch = v.InferOutput<typeof LastBatchShape>

export function remainsOf(
  { receipts, undated }: Pick<Batch, 'receipts' | 'undated'>,
  txnRecords: string[],
  watched: Writes | undefined
): LastBatch {
  const replaced = watched === undefined ? [] : replacedIn(watched)
  return { txnRecords, receipts, undated, replaced }
}

function replacedIn({ keys, values }: Writes): LastBatch['replaced'] {
  const latest = new Map<Bytes, number>()
  const replaced: LastBatch['replaced'] = []
  for (const [at, key] of keys.entries()) {
    const earlier = latest.get(key)
    if (earlier !== undefined) replaced.push([earlier, values[earlier]])
    latest.set(key, at)
  }
  return replaced
}
