import { contains } from '../../../model/keys/range.js'
import type { Receipt, Ticket } from '../../../model/protocol/batch.js'
import { UNKNOWN } from '../../../model/protocol/exchange.js'
import type { Environment } from '../../runtime/environment.js'
import type { Page, Writes } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'
import { type Command, LATER } from './command.js'

/**
 * Gives the `apply` of a command that carries a ticket. It is told what earlier arrivals of the
 * request did.
 */
export function once<R>(
  { reached }: Pick<Environment, 'reached'>,
  ticket: Ticket,
  apply: (builder: BatchBuilder, receipts: Receipt[], preview?: Page) => R | typeof LATER
): Command<R | typeof UNKNOWN>['apply'] {
  return (builder, preview) => {
    const past = builder.pastOf(ticket)
    if (past === 'spent') return UNKNOWN
    if (past === 'early') return LATER
    if (past.length > 0) reached?.('recognized a retry')
    return apply(builder, past, preview)
  }
}

/**
 * The writes that none of `receipts` covers. A retry may be cut into other parts than the first
 * attempt.
 */
export function notYetApplied(writes: Writes, receipts: Receipt[]): Writes {
  if (receipts.length === 0) return writes
  const isNew = writes.keys.map(key => !receipts.some(receipt => contains(receipt, key)))
  return {
    keys: writes.keys.filter((_, i) => isNew[i]),
    values: writes.values.filter((_, i) => isNew[i])
  }
}
