import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { around, contains, hull, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { BATCH_KEYS, HISTORY_MS } from '../../../limits.js'
import type { Receipt, Ticket } from '../../../model/protocol/batch.js'
import { DONE, UNKNOWN } from '../../../model/protocol/exchange.js'
import type { ReplyOf } from '../../../model/protocol/messages.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { Environment } from '../../runtime/environment.js'
import type { Writes } from '../../runtime/store.js'
import { type Command, LATER } from './command.js'
import type { BatchBuilder } from './batch-builder.js'
import { coveredBy } from './reads.js'
import { SizeLookup } from './size-lookup.js'

export interface WriteContext extends Pick<Environment, 'reached'> {
  /** Those of `keys` that a transaction has held since before this request came. */
  locked: (keys: readonly Bytes[]) => Bytes[]
  /** Whether the caller would by now rather send the keys that are free by themselves. */
  mayDivide: () => boolean
}

/** Wraps a command that carries a ticket. `apply` is told what earlier arrivals of the request did. */
export function once<R> (ticket: Ticket, { reached }: Pick<Environment, 'reached'>, builder: BatchBuilder, apply: (receipts: Receipt[]) => R | typeof LATER): R | typeof LATER | typeof UNKNOWN {
  const past = builder.pastOf(ticket)
  if (past === 'spent') return UNKNOWN
  if (past === 'early') return LATER
  if (past.length > 0) reached?.('recognized a retry')
  return apply(past)
}

/** The writes that none of `receipts` covers. A retry may be cut into other parts than the first attempt. */
export function notYetApplied (writes: Writes, receipts: Receipt[]): Writes {
  if (receipts.length === 0) return writes
  const isNew = writes.keys.map(key => !receipts.some(receipt => contains(receipt, key)))
  return { keys: writes.keys.filter((_, i) => isNew[i]), values: writes.values.filter((_, i) => isNew[i]) }
}

/** Those of `keys` that have to wait. */
function blockedOf (builder: BatchBuilder, keys: readonly Bytes[], context: WriteContext): Bytes[] {
  const locked = context.locked(keys)
  // Whoever has the lock may need intents at these keys, so they are not awaited yet.
  if (locked.length > 0 || !builder.hasTxnRecords) return locked
  const taken = keys.filter(key => builder.intentAt(key) !== undefined)
  if (taken.length > 0) for (const key of keys) builder.awaited.add(key)
  return taken
}

export function write (context: WriteContext, ticket: Ticket, all: Writes, bytes: number): Command<ReplyOf<'write'>> {
  const apply = (builder: BatchBuilder, receipts: Receipt[]): ReplyOf<'write'> | typeof LATER => {
    const { keys, values } = notYetApplied(all, receipts)
    const blocked = blockedOf(builder, keys, context)
    const isDivided = blocked.length > 0 && blocked.length < keys.length && context.mayDivide()
    if (isDivided) return { type: 'busy', blocked: pack(blocked) }
    if (blocked.length > 0) return LATER
    const name = builder.lacksRoom({ keys, values })
    if (name !== undefined) return { type: 'full', name }
    for (let i = 0; i < keys.length; i++) builder.write(keys[i], values[i])
    if (keys.length > 0) builder.receipt(ticket, around(all.keys))
    return DONE
  }
  const sizes = new SizeLookup(all.keys)
  return {
    bytes,
    advance: (builder, budget) => sizes.advance(builder, budget),
    apply: builder => once(ticket, context, builder, receipts => apply(builder, receipts))
  }
}

/** Deletes the first keys of `range`. */
export function clear (context: WriteContext, ticket: Ticket, range: Range): Command<ReplyOf<'clear'>> {
  return {
    bytes: 0,
    preview: range,
    apply: (builder, page = { keys: [], values: [], more: false }) => once(ticket, context, builder, (receipts): ReplyOf<'clear'> | typeof LATER => {
      const earlier = receipts.filter(receipt => contains(receipt, range.low))
      if (earlier.length > 0) return { type: 'cleared', high: hull(earlier).high }
      const covered = coveredBy(page, range)
      // An intent may stand for an acknowledged write to a key that the store does not have yet.
      const [intents = []] = partsOf(builder.intentsIn(covered), BATCH_KEYS, intent => intent.key.length)
      const keys = page.keys.filter(key => !receipts.some(receipt => contains(receipt, key)))
      if (blockedOf(builder, [...keys, ...intents.map(intent => intent.key)], context).length > 0) return LATER
      builder.lookedUp = new Map(page.keys.map((key, i) => [key, bytesOf(key, page.values[i])]))
      for (const key of keys) builder.write(key, null)
      builder.receipt(ticket, covered)
      return { type: 'cleared', high: covered.high }
    })
  }
}

/** Has every holder keep the values of the batches to come. */
export const KEEP_WATCHED: Command<typeof DONE> = {
  bytes: 0,
  apply (builder) {
    builder.watchMs = HISTORY_MS
    return DONE
  }
}
