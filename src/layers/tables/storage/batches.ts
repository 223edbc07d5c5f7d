import { TRANSACTION_CHARS, TRANSACTION_ROWS } from '../limits.js'

/** Gathers rows into as many as one transaction may write. */
export async function* transactionBatches<T extends { text: string }>(
  rows: Iterable<T> | AsyncIterable<T>
): AsyncGenerator<T[]> {
  let batch: T[] = []
  let chars = 0
  for await (const row of rows) {
    batch.push(row)
    chars += row.text.length
    if (batch.length < TRANSACTION_ROWS && chars < TRANSACTION_CHARS) continue
    yield batch
    batch = []
    chars = 0
  }
  if (batch.length > 0) yield batch
}
