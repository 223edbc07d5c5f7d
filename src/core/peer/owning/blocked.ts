import type { Bytes } from '../../../model/keys/bytes.js'
import type { BatchBuilder } from './batch-builder.js'

/**
 * Those of `keys` at which a plain write has to wait: the `locked` ones, or else those with
 * intents.
 */
export function blockedOf(builder: BatchBuilder, keys: readonly Bytes[], locked: Bytes[]): Bytes[] {
  // Whoever has the lock may need intents at these keys, so they are not awaited yet.
  if (locked.length > 0 || !builder.hasTxnRecords) return locked
  const taken = keys.filter(key => builder.intentAt(key) !== undefined)
  if (taken.length > 0) for (const key of keys) builder.awaited.add(key)
  return taken
}
