import type { Client } from '../../client/client.js'
import { RangemeshError } from '../../../errors.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { contains } from '../../../model/keys/range.js'
import { ABANDONED_MS } from '../../../limits.js'
import type { Context } from '../context.js'
import { type Marks, outcomeId } from '../holding/marks.js'
import type { Tenures } from '../owning/tenures.js'
import type { Mark } from '../../../model/protocol/batch.js'
import { decideOutcome, finish, resolveIntents } from '../../client/transaction/requests.js'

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
    const now = this.#context.clock.now()
    const seenAt = new Map<string, number>()
    for (const [txn, { marks }] of this.#marks.byTxn) {
      const since = this.#seenAt.get(txn) ?? now
      seenAt.set(txn, since)
      const [first] = marks
      const patienceMs = first.kind === 'intent' ? first.patienceMs : ABANDONED_MS
      if (now - since < patienceMs || this.#busy.has(txn)) continue
      const [owned] = this.#owned(txn)
      if (owned !== undefined) this.#context.life.spawn(this.#clean(owned))
    }
    this.#seenAt = seenAt
  }

  * #owned (txn: string): Generator<Mark> {
    const spans = this.#tenures.all.filter(tenure => tenure.isOpen).map(tenure => tenure.span)
    for (const mark of this.#marks.byTxn.get(txn)?.marks ?? []) {
      if (spans.some(span => contains(span, mark.key))) yield mark
    }
  }

  async #clean (mark: Mark): Promise<void> {
    const { txn } = mark
    const anchor = mark.kind === 'intent' ? mark.anchor : mark.key
    this.#busy.add(txn)
    try {
      // An outcome seen here may be part of a batch that is still in flight, so it is asked for like any other.
      const committed = await decideOutcome(this.#client, txn, anchor)
      this.#context.reached?.(committed ? 'resolved an abandoned commit' : 'resolved an abandoned abort')
      const keys: Bytes[] = []
      for (const own of this.#owned(txn)) if (own.kind === 'intent') keys.push(own.key)
      await resolveIntents(this.#client, { txn, keys, committed })
      const outcome = this.#marks.get(outcomeId(txn))
      if (!committed || outcome?.kind !== 'outcome') return
      if (outcome.among !== undefined) this.#context.reached?.('looked for stray intents')
      await finish(this.#client, { txn, anchor, keys: unpackKeys(outcome.pending), among: outcome.among })
    } catch (error) {
      // A span that it needs is out of service. The marks stay, so a later tick tries again.
      if (!(error instanceof RangemeshError)) throw error
    } finally {
      this.#busy.delete(txn)
    }
  }
}
