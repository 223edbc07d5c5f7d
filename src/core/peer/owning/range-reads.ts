import { MAX_PAGE_READS } from '../../../limits.js'
import type { Range } from '../../../model/keys/range.js'
import type { ClientRequestType } from '../../../model/protocol/messages.js'
import type { Clock } from '../../runtime/clock.js'
import { Semaphore } from '../../runtime/semaphore.js'
import type { Context } from '../context.js'
import type { TxnRecords } from '../holding/txn-records.js'
import { AGAIN } from './command.js'
import type { Job, Try } from './dispatcher.js'
import type { IntentWait } from './intent-wait.js'

/** What scans, counts and new watches have to wait for: intents, and their turn at the store. */
export class RangeReads {
  readonly #clock: Clock
  readonly #txnRecords: TxnRecords
  readonly #intentWait: IntentWait
  readonly #pageReads: Semaphore

  constructor({ clock, life }: Context, txnRecords: TxnRecords, intentWait: IntentWait) {
    this.#clock = clock
    this.#txnRecords = txnRecords
    this.#intentWait = intentWait
    this.#pageReads = new Semaphore(life, MAX_PAGE_READS)
  }

  /** `read` gets the start of `range`, once no intent is in its way. */
  job<T extends ClientRequestType>(range: Range, reverse: boolean, read: Try<T>): Job<T> {
    const afterIntents: Try<T> = async (ownership, whole, deadline) => {
      const { range, intents } = this.#intentWait.startOf(whole, reverse)
      const isClear =
        intents.length === 0 || (await this.#intentWait.pass(ownership, intents, deadline))
      return isClear ? read(ownership, range, deadline) : AGAIN
    }
    return {
      range,
      startAt: reverse ? 'high' : 'low',
      attempt: (ownership, part, deadline) =>
        (this.#txnRecords.isEmpty ? read : afterIntents)(ownership, part, deadline)
    }
  }

  /** Each page takes memory, so only a few are read at a time. */
  paged<T extends ClientRequestType>(read: Try<T>): Try<T> {
    const slots = this.#pageReads
    return async (ownership, range, deadline) => {
      if (!slots.tryAcquire(1) && !(await slots.acquire(1, deadline - this.#clock.now()))) {
        return AGAIN
      }
      try {
        return await read(ownership, range, deadline)
      } finally {
        slots.release(1)
      }
    }
  }
}
