import type { Bytes } from '../../keys/bytes.js'
import { around, contains, type Range } from '../../keys/range.js'
import { HISTORY_MS } from '../../limits.js'
import type { Receipt, Ticket } from '../../protocol/batch.js'
import { DONE, UNKNOWN } from '../../protocol/exchange.js'
import type { ReplyOf } from '../../protocol/messages.js'
import type { Environment } from '../../runtime/environment.js'
import type { Writes } from '../../runtime/store.js'
import { type Command, LATER } from './command.js'
import type { Draft } from './draft.js'
import { coveredBy } from './reads.js'

export interface WriteContext extends Pick<Environment, 'reached'> {
  /** Whether a transaction that began before this request has locked one of `keys`. */
  isLocked: (keys: readonly Bytes[]) => boolean
}

/** Wraps a command that carries a ticket. `apply` is told what earlier arrivals of the request did. */
export function once<R> (ticket: Ticket, { reached }: Pick<Environment, 'reached'>, draft: Draft, apply: (receipts: Receipt[]) => R | typeof LATER): R | typeof LATER | typeof UNKNOWN {
  const past = draft.pastOf(ticket)
  if (past === 'spent') return UNKNOWN
  if (past === 'drafted') return LATER
  if (past.length > 0) reached?.('recognized a retry')
  return apply(past)
}

/** The writes that none of `receipts` covers. A retry may be cut into other parts than the first attempt. */
export function notYetApplied (writes: Writes, receipts: Receipt[]): Writes {
  if (receipts.length === 0) return writes
  const isNew = writes.keys.map(key => !receipts.some(receipt => contains(receipt, key)))
  return { keys: writes.keys.filter((_, i) => isNew[i]), values: writes.values.filter((_, i) => isNew[i]) }
}

function mustWait (draft: Draft, keys: readonly Bytes[], context: WriteContext): boolean {
  if (!context.isLocked(keys) && !(draft.hasMarks && keys.some(key => draft.intentAt(key) !== undefined || draft.awaited.has(key)))) return false
  for (const key of keys) draft.awaited.add(key)
  return true
}

export function write (context: WriteContext, ticket: Ticket, all: Writes, bytes: number): Command<ReplyOf<'write'>> {
  const apply = (draft: Draft, receipts: Receipt[]): ReplyOf<'write'> | typeof LATER => {
    const { keys, values } = notYetApplied(all, receipts)
    if (mustWait(draft, keys, context)) return LATER
    const name = draft.lacksRoom({ keys, values })
    if (name !== undefined) return { type: 'full', name }
    for (let i = 0; i < keys.length; i++) draft.write(keys[i], values[i])
    if (keys.length > 0) draft.receipt(ticket, around(all.keys))
    return DONE
  }
  return { bytes, apply: draft => once(ticket, context, draft, receipts => apply(draft, receipts)) }
}

/** Deletes the first keys of `range`. */
export function clear (context: WriteContext, ticket: Ticket, range: Range): Command<ReplyOf<'clear'>> {
  return {
    bytes: 0,
    preview: range,
    apply: (draft, page = { keys: [], values: [], more: false }) => once(ticket, context, draft, (receipts): ReplyOf<'clear'> | typeof LATER => {
      const earlier = receipts.find(receipt => contains(receipt, range.low))
      if (earlier !== undefined) return { type: 'cleared', high: earlier.high }
      const covered = coveredBy(page, range)
      // An intent may stand for an acknowledged write to a key that the store does not have yet.
      const intents = [...draft.intents()].map(intent => intent.key).filter(key => contains(covered, key))
      const keys = page.keys.filter(key => !receipts.some(receipt => contains(receipt, key)))
      if (mustWait(draft, [...keys, ...intents], context)) return LATER
      for (const key of keys) draft.write(key, null)
      draft.receipt(ticket, covered)
      return { type: 'cleared', high: covered.high }
    })
  }
}

/** Has every holder keep the values of the batches to come. */
export const KEEP_WATCHED: Command<typeof DONE> = {
  bytes: 0,
  apply (draft) {
    draft.watchMs = HISTORY_MS
    return DONE
  }
}
