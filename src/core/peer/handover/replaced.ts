import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'
import { Budget } from '../../runtime/budget.js'
import type { RecordWrite } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import { unindex } from '../expiry/deadline-index.js'

type Context = Needs<'clock' | 'life' | 'stepKeys' | 'store'>

/**
 * Reads the entries that a chunk replaces, in steps. It removes their deadlines from the index, and
 * resolves to their size. Nothing may be written to `keys` meanwhile.
 */
export async function readReplaced(
  context: Context,
  keys: readonly Bytes[],
  records: RecordWrite[]
): Promise<Size> {
  const size = { keys: 0, bytes: 0 }
  let budget = new Budget(context)
  for (const key of keys) {
    if (budget.isSpent) {
      await context.life.nextTurn()
      if (context.life.stopped) break
      budget = new Budget(context)
    }
    const value = context.store.get(key)
    budget.spend(1, value?.length ?? 0)
    if (value === undefined) continue
    unindex(key, value, records)
    size.keys++
    size.bytes += bytesOf(key, value)
  }
  return size
}
