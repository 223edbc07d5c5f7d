// "How much may a caller keep here?" has one answer: what its account can take of the peer's
// memory. A request is charged while it is under way. What it leaves behind is charged where that
// is kept, by its name, and so is counted again after a handover or a restart.
import { BULK_BYTES, CALLER_MEMORY_BYTES, ITEM_BYTES, MAX_PAGE_READS } from '../../limits.js'
import { grantPrefixIn, prefixOfGrant } from '../../model/access/guest-names.js'
import { BUSY } from '../../model/protocol/exchange.js'
import type { Reply, Request } from '../../model/protocol/messages.js'
import { bytesOfMessage } from '../../model/protocol/message-bytes.js'
import { Account, type Stocks } from './account.js'
import type { Environment } from './environment.js'
import type { Lifetime } from './lifetime.js'
import type { Caller } from './network.js'
import { Pool } from './pool.js'
import { Scheduler } from './scheduler.js'
import { Semaphore } from './semaphore.js'

/** What callers leave at a peer. */
type Kind = 'transactions' | 'receipts' | 'claims' | 'snapshots'

/** Charges things of one kind, each to the account that its name shows. */
export interface Keeper {
  /** Negative bytes are given back. */
  charge: (name: string, bytes: number) => void
  /** The `bytes` may be a part of a `whole` that it has begun to keep. */
  fits: (name: string, bytes: number, whole?: number) => boolean
}

export class Accounts {
  readonly scheduler: Scheduler
  readonly memory: Pool
  /** For what the peer does unasked. */
  readonly own: Account
  readonly #stocks: Stocks
  readonly #all = new Map<string, Account>()

  constructor(
    environment: Pick<Environment, 'clock' | 'stepKeys'>,
    life: Lifetime,
    memoryBytes = CALLER_MEMORY_BYTES
  ) {
    const scheduler = (this.scheduler = new Scheduler(environment, life))
    const memory = (this.memory = new Pool(memoryBytes))
    this.#stocks = { life, scheduler, memory, pageReads: new Semaphore(life, MAX_PAGE_READS) }
    this.own = new Account('', this.#stocks)
  }

  /** An account lasts only while it has taken something, so take at once. */
  of({ member, peerId, guest }: Caller): Account {
    const id = guest === undefined ? member || peerId : prefixOfGrant(guest.grant)
    const account = this.#all.get(id) ?? new Account(id, this.#stocks)
    this.#all.set(id, account)
    return account
  }

  /** Has a request answered at its caller's turn, if the account can take it. */
  async serve(
    account: Account,
    request: Request,
    answer: () => Reply<Request> | Promise<Reply<Request>>
  ): Promise<Reply<Request>> {
    const bytes = ITEM_BYTES + bytesOfMessage(request)
    if (!account.take(bytes)) return { ...BUSY, cause: 'account' }
    this.scheduler.noteRequest()
    try {
      const reply = await account.run(() => {
        account.charge(1, bytes)
        return answer()
      })
      account.charge(0, bytesOfMessage(reply))
      return reply
    } finally {
      account.give(bytes)
    }
  }

  /**
   * Only a guest's names tell whose they are. Full clients, who are trusted, share one account for
   * each kind, and are never refused what is small.
   */
  keeperOf(kind: Kind): Keeper {
    const { memory } = this
    return {
      charge: (name, bytes) => memory.add(grantPrefixIn(name) ?? kind, bytes),
      fits(name, bytes, whole = bytes) {
        const grant = grantPrefixIn(name)
        const isSmall = grant === undefined && whole <= BULK_BYTES
        return isSmall || memory.fits(grant ?? kind, bytes)
      }
    }
  }

  close(grant: string): void {
    this.#all.get(prefixOfGrant(grant))?.close()
  }

  tick(): void {
    for (const [id, account] of this.#all) if (account.isIdle) this.#all.delete(id)
  }
}
