import type { Bytes } from '../../../model/keys/bytes.js'
import type { BatchBuilder } from './batch-builder.js'

/**
 * Those of `keys` at which a plain write has to wait: the `claimed` ones, or else those with
 * intents.
 */
export function blockedOf(
  builder: BatchBuilder,
  keys: readonly Bytes[],
  claimed: Bytes[]
): Bytes[] {
  // Whoever has the claim may need intents at these keys, so they are not awaited yet.
  if (claimed.length > 0 || !builder.hasTxnRecords) return claimed
  const taken = keys.filter(key => builder.intentAt(key) !== undefined)
  if (taken.length > 0) for (const key of keys) builder.awaited.add(key)
  return taken
}
