import { OWNER_WAIT_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { covers, intersect, type Range } from '../../../model/keys/range.js'
import {
  contactOf,
  holdersOf,
  memberOf,
  pointerOf,
  spansWithin,
  startOf
} from '../../../model/layout/layout.js'
import type { Busy } from '../../../model/protocol/exchange.js'
import type { ClientRequestType, ReplyOf } from '../../../model/protocol/messages.js'
import type { Account } from '../../runtime/account.js'
import type { Needs } from '../context.js'
import type { TxnRecords } from '../holding/txn-records.js'
import { AGAIN, type Call, type Command } from './command.js'
import type { Ownership } from './ownership.js'
import type { Ownerships } from './ownerships.js'
import type { Traffic } from './traffic.js'

type Context = Needs<'clock' | 'id' | 'life' | 'timing' | 'view'>

/** `AGAIN` has the dispatcher try once more, or answer `busy` at the deadline. */
export type Result<T extends ClientRequestType> = ReplyOf<T> | typeof AGAIN

/** One try at the part of the keys that `ownership` has. */
export type Try<T extends ClientRequestType> = (
  ownership: Ownership,
  range: Range,
  call: Call
) => Result<T> | Promise<Result<T>>

interface Target {
  range: Range
  /** The span at this end of the range serves its part. Without it, one span has to hold it all. */
  startAt?: 'low' | 'high'
  /** For a request that is about single keys of the range. */
  keys?: readonly Bytes[]
}

/** A request, ready to be tried on the span that holds its keys. */
export interface Job<T extends ClientRequestType> extends Target {
  attempt: Try<T>
  /** It waits on purpose, so its time says nothing of this peer. */
  isLongPoll?: boolean
}

/** A request that is one command. `keys` count as this peer's work. */
interface WriteJob<T extends ClientRequestType> extends Target {
  keys: readonly Bytes[]
  command: (ownership: Ownership, range: Range) => Command<ReplyOf<T>>
}

interface Parts {
  ownerships: Ownerships
  traffic: Traffic
  txnRecords: TxnRecords
  /** Those of `keys` that a transaction has claimed. */
  claimed: (keys: readonly Bytes[]) => Bytes[]
}

interface Asked<T> {
  type: T
  waitMs: number
}

/** Takes clients' requests to the span that they are for, or answers with a pointer. */
export class Dispatcher {
  readonly #context: Context
  readonly #ownerships: Ownerships
  readonly #traffic: Traffic
  readonly #txnRecords: TxnRecords
  readonly #claimed: Parts['claimed']

  constructor(context: Context, { ownerships, traffic, txnRecords, claimed }: Parts) {
    this.#txnRecords = txnRecords
    this.#claimed = claimed
    this.#context = context
    this.#ownerships = ownerships
    this.#traffic = traffic
  }

  async serve<T extends ClientRequestType>(
    request: Asked<T>,
    account: Account,
    job: Job<NoInfer<T>>
  ): Promise<ReplyOf<T>> {
    const { view, clock, life, id } = this.#context
    const arrivedAt = clock.now()
    const deadline = arrivedAt + Math.min(request.waitMs, OWNER_WAIT_MS)
    const isWhole = job.startAt === undefined
    let ownership: Ownership | undefined
    const attempt = (): Result<T> | Promise<Result<T>> => {
      const span = startOf(view.layout.spans, job.range, job.startAt === 'high')
      const isOurs = span.owner === id && (!isWhole || covers(span, job.range))
      if (!isOurs) return this.#moved(isWhole ? job.range : span) as ReplyOf<T>
      ownership = this.#ownerships.of(span)
      if (ownership?.isOpen !== true) return AGAIN
      return job.attempt(ownership, intersect(job.range, span), { account, deadline })
    }
    for (;;) {
      const { epoch } = view
      const answer = await account.run(attempt)
      const now = clock.now()
      if (answer !== AGAIN) {
        const isServed = job.isLongPoll !== true && answer.type !== 'moved'
        if (isServed) this.#traffic.noteRequest(now - arrivedAt)
        return answer
      }
      if (now >= deadline || life.stopped || account.isClosed) return this.#busy(ownership, job)
      // With a new layout, the span may have a new version, which can be tried at once.
      if (view.epoch > epoch) continue
      await (ownership?.changed.wait(deadline - now) ?? life.nextChange(deadline - now))
    }
  }

  submit<T extends ClientRequestType>(
    request: Asked<T>,
    account: Account,
    { range, startAt, keys, command }: WriteJob<NoInfer<T>>
  ): Promise<ReplyOf<T>> {
    const attempt: Try<T> = async (ownership, part, call) => {
      const answer = await ownership.pipeline.submit(command(ownership, part), call)
      if (answer !== AGAIN) this.#traffic.noteKeys('writes', keys)
      return answer
    }
    return this.serve(request, account, { range, startAt, keys, attempt })
  }

  #busy(ownership: Ownership | undefined, { range, keys = [] }: Target): Busy {
    if (this.#context.timing.reads.isFailing) return { type: 'busy', cause: 'disk' }
    // On a thin link, a large batch makes its holders late.
    const isGettingOn = ownership?.isGettingOn === true
    if (ownership?.awaitsHolder === true && !isGettingOn) return { type: 'busy', cause: 'holder' }
    const hasIntent = (key: Bytes): boolean => this.#txnRecords.intentAt(key) !== undefined
    const isTaken =
      keys.length === 0
        ? this.#txnRecords.intentsIn(range).next().done !== true
        : keys.some(hasIntent) || this.#claimed(keys).length > 0
    if (isTaken) return { type: 'busy', cause: 'transaction' }
    return isGettingOn ? { type: 'busy', cause: 'queue' } : { type: 'busy' }
  }

  #moved(range: Range): Extract<ReplyOf<ClientRequestType>, { type: 'moved' }> {
    const { layout } = this.#context.view
    const pointers = spansWithin(layout, range).map(pointerOf)
    const holders = [...new Set(pointers.flatMap(holdersOf))].flatMap(
      id => memberOf(layout, id) ?? []
    )
    return { type: 'moved', pointers, contacts: holders.map(contactOf) }
  }
}
