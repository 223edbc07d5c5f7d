import type { Range } from '../../../model/keys/range.js'
import type { Account } from '../../runtime/account.js'
import type { Budget } from '../../runtime/budget.js'
import type { Page } from '../../runtime/store.js'
import type { BatchBuilder } from './batch-builder.js'

/** Nothing was done, and this owner cannot do it now. The request starts over. */
export const AGAIN = Symbol('again')
/** Something is in the way. The command keeps its place in the queue. */
export const LATER = Symbol('later')

/** For whom an owner works, and when it gives up waiting to begin. */
export interface Call {
  account: Account
  deadline: number
}

/** A change to a span, as it waits for its batch. */
export interface Command<R> {
  bytes: number
  /** How many keys it reads or writes, if that may be many. */
  keys?: number
  /** Goes before the others, of `anyone` or of its `own` caller, which may be waiting for it. */
  before?: 'anyone' | 'own'
  /** Goes first in its batch, and is shown the first keys of this range. */
  preview?: Range
  /** Does a step of the work that has to come before `apply`. False while some is left. */
  advance?: (builder: BatchBuilder, budget: Budget) => boolean
  /**
   * Adds the change to the batch. What it returns is the reply, once every holder has the batch.
   */
  apply: (builder: BatchBuilder, preview?: Page) => R | typeof LATER
}
