import { GRANT_SHARE, TICK_MS } from '../../../limits.js'
import type { Request } from '../../../model/protocol/messages.js'
import type { Components } from '../components.js'
import { prefixOfGrant } from './names.js'

/** What the bearers of one grant have at this peer. */
interface Use {
  requests: number
  watches: number
  /** Adding up what is stored takes a while, so it is done once a tick. */
  countedAt: number
  hasAllReceipts: boolean
  hasAllIntents: boolean
}

/** Keeps each grant to its share of the peer. */
export class Shares {
  readonly #peer: Components
  readonly #uses = new Map<string, Use>()

  constructor(peer: Components) {
    this.#peer = peer
  }

  /** Gives the function to call when the request is answered; or nothing, if it has to wait. */
  enter(grant: string, request: Request): (() => void) | undefined {
    const use = this.#useOf(grant)
    // A watch waits on purpose, and must leave room for the other requests.
    const kind = request.type === 'changes' ? 'watches' : 'requests'
    if (use[kind] >= GRANT_SHARE[kind] || !this.#mayKeep(grant, use, request)) return undefined
    use[kind]++
    return () => {
      use[kind]--
    }
  }

  /** Forgets the grants that are not in use. */
  tick(): void {
    for (const [grant, { requests, watches }] of this.#uses) {
      if (requests + watches === 0) this.#uses.delete(grant)
    }
  }

  #useOf(grant: string): Use {
    let use = this.#uses.get(grant)
    if (use === undefined) {
      const stored = { countedAt: -Infinity, hasAllReceipts: false, hasAllIntents: false }
      this.#uses.set(grant, (use = { requests: 0, watches: 0, ...stored }))
    }
    return use
  }

  /** Whether there is room for what the request would leave behind. */
  #mayKeep(grant: string, use: Use, request: Request): boolean {
    const prefix = prefixOfGrant(grant)
    if (request.type === 'claim') {
      const callers = this.#peer.claims.callers().filter(caller => caller.startsWith(prefix))
      const others = callers.filter(caller => caller !== request.txn.caller)
      return others.length < GRANT_SHARE.claims
    }
    if (!('ticket' in request)) return true
    this.#count(prefix, use)
    return !use.hasAllReceipts && !(request.type === 'prepare' && use.hasAllIntents)
  }

  #count(prefix: string, use: Use): void {
    const { context, replicas } = this.#peer
    if (context.clock.now() - use.countedAt < TICK_MS) return
    use.countedAt = context.clock.now()
    use.hasAllReceipts = replicas.receipts.bytesOfSessions(prefix) > GRANT_SHARE.receiptBytes
    const own = [...replicas.txnRecords.byTxn].filter(([txn]) => txn.startsWith(prefix))
    const bytes = own.reduce((sum, [, records]) => sum + records.bytes, 0)
    use.hasAllIntents = own.length >= GRANT_SHARE.transactions || bytes > GRANT_SHARE.intentBytes
  }
}
