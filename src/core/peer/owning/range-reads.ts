import type { Range } from '../../../model/keys/range.js'
import type { ClientRequestType } from '../../../model/protocol/messages.js'
import type { Clock } from '../../runtime/clock.js'
import type { Needs } from '../context.js'
import type { TxnRecords } from '../holding/txn-records.js'
import { AGAIN } from './command.js'
import type { Job, Try } from './dispatcher.js'
import type { IntentWait } from './intent-wait.js'

type Context = Needs<'clock'>

/** What scans, counts and new watches have to wait for: intents, and their turn at the store. */
export class RangeReads {
  readonly #clock: Clock
  readonly #txnRecords: TxnRecords
  readonly #intentWait: IntentWait

  constructor({ clock }: Context, txnRecords: TxnRecords, intentWait: IntentWait) {
    this.#clock = clock
    this.#txnRecords = txnRecords
    this.#intentWait = intentWait
  }

  /** `read` gets the start of `range`, once no intent is in its way. */
  job<T extends ClientRequestType>(range: Range, reverse: boolean, read: Try<T>): Job<T> {
    const afterIntents: Try<T> = async (ownership, whole, call) => {
      const { range, intents } = this.#intentWait.startOf(whole, reverse)
      const isClear =
        intents.length === 0 || (await this.#intentWait.pass(ownership, intents, call.deadline))
      return isClear ? call.account.run(() => read(ownership, range, call)) : AGAIN
    }
    return {
      range,
      startAt: reverse ? 'high' : 'low',
      attempt: (ownership, part, call) =>
        (this.#txnRecords.isEmpty ? read : afterIntents)(ownership, part, call)
    }
  }

  paged<T extends ClientRequestType>(keys: number, read: Try<T>): Try<T> {
    return async (ownership, range, call) => {
      const waitMs = call.deadline - this.#clock.now()
      return (
        (await call.account.readPage(keys, waitMs, () => read(ownership, range, call))) ?? AGAIN
      )
    }
  }
}
