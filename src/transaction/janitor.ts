import type { Client } from '../client/client.js'
import { unpackKeys } from '../keys/packed.js'
import { contains } from '../keys/range.js'
import { ABANDONED_MS } from '../limits.js'
import type { Context } from '../peer/context.js'
import type { Marks } from '../peer/holding/marks.js'
import type { Tenures } from '../peer/owning/tenures.js'
import type { Mark } from '../protocol/batch.js'
import { RangemeshError } from '../errors.js'
import { askOutcome, finish, resolveIntents } from './commit.js'

/** Finishes the transactions whose callers have left marks in this peer's spans. */
export class Janitor {
  readonly #context: Context
  readonly #marks: Marks
  readonly #tenures: Tenures
  readonly #client: Client
  /** When each transaction was first seen here. */
  #seenAt = new Map<string, number>()
  readonly #busy = new Set<string>()

  constructor (context: Context, marks: Marks, tenures: Tenures, client: Client) {
    this.#context = context
    this.#marks = marks
    this.#tenures = tenures
    this.#client = client
  }

  tick (): void {
    if (this.#marks.size + this.#seenAt.size === 0) return
    const now = this.#context.clock.now()
    const owned = this.#tenures.all.filter(tenure => tenure.isOpen)
    const seenAt = new Map<string, number>()
    const abandoned = new Map<string, Mark[]>()
    for (const mark of this.#marks.all()) {
      const since = this.#seenAt.get(mark.txn) ?? now
      seenAt.set(mark.txn, since)
      if (now - since < (mark.kind === 'intent' ? mark.patienceMs : ABANDONED_MS) || this.#busy.has(mark.txn) || !owned.some(tenure => contains(tenure.span, mark.key))) continue
      const marks = abandoned.get(mark.txn) ?? []
      marks.push(mark)
      abandoned.set(mark.txn, marks)
    }
    this.#seenAt = seenAt
    for (const [txn, marks] of abandoned) this.#context.life.spawn(this.#clean(txn, marks))
  }

  async #clean (txn: string, marks: Mark[]): Promise<void> {
    const [first] = marks
    const anchor = first.kind === 'intent' ? first.anchor : first.key
    const outcome = marks.find(mark => mark.kind === 'outcome')
    this.#busy.add(txn)
    try {
      // An outcome seen here may be part of a batch that is still in flight, so it is asked for like any other.
      const committed = await askOutcome(this.#client, txn, anchor)
      this.#context.reached?.(committed ? 'resolved an abandoned commit' : 'resolved an abandoned abort')
      if (committed && outcome !== undefined) await finish(this.#client, txn, anchor, unpackKeys(outcome.pending))
      else await resolveIntents(this.#client, txn, marks.filter(mark => mark.kind === 'intent').map(mark => mark.key), committed)
    } catch (error) {
      // A span that it needs is out of service. The marks stay, so a later tick tries again.
      if (!(error instanceof RangemeshError)) throw error
    } finally {
      this.#busy.delete(txn)
    }
  }
}
