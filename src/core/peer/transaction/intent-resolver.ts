import { RangemeshError } from '../../../errors.js'
import { ABANDONED_MS, MAX_PATIENCE_MS } from '../../../limits.js'
import { grantPrefixIn } from '../../../model/access/guest-names.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { contains } from '../../../model/keys/range.js'
import type { TxnRecord } from '../../../model/protocol/batch.js'
import type { Client } from '../../client/client.js'
import {
  decideOutcome,
  finish,
  releaseOutcome,
  resolveIntents
} from '../../client/transaction/requests.js'
import type { Needs } from '../context.js'
import { type TxnRecords, outcomeId } from '../holding/txn-records.js'
import type { Ownerships } from '../owning/ownerships.js'

type Context = Needs<'clock' | 'life' | 'reached'>

/** The transactions of one account that are finished at a time. */
const AT_ONCE = 256

/** Finishes the transactions whose callers have left transaction records in this peer's spans. */
export class IntentResolver {
  readonly #context: Context
  readonly #txnRecords: TxnRecords
  readonly #ownerships: Ownerships
  readonly #client: Client
  /** When each transaction was first seen here. */
  readonly #seenAt = new Map<string, number>()
  /** The transactions that it is finishing now. */
  readonly #busy = new Set<string>()

  constructor(context: Context, txnRecords: TxnRecords, ownerships: Ownerships, client: Client) {
    this.#context = context
    this.#txnRecords = txnRecords
    this.#ownerships = ownerships
    this.#client = client
  }

  tick(): void {
    const now = this.#context.clock.now()
    const { byTxn } = this.#txnRecords
    for (const txn of this.#seenAt.keys()) if (!byTxn.has(txn)) this.#seenAt.delete(txn)
    // A guest that abandons very many must not keep those of others waiting.
    const started = new Map<string | undefined, number>()
    const count = (txn: string): number => {
      const grant = grantPrefixIn(txn)
      return started.set(grant, (started.get(grant) ?? 0) + 1).get(grant) ?? 0
    }
    for (const txn of this.#busy) count(txn)
    for (const [txn, { txnRecords }] of byTxn) {
      const since = this.#seenAt.get(txn)
      if (since === undefined) this.#seenAt.set(txn, now)
      const [first] = txnRecords
      const patienceMs = first.kind === 'intent' ? first.patienceMs : ABANDONED_MS
      const ageMs = now - (since ?? now)
      if (ageMs < patienceMs || this.#busy.has(txn)) continue
      // If a caller has used one id at two anchors, a copy may have an outcome that no owner has.
      const stray = ageMs > 2 * MAX_PATIENCE_MS ? this.#txnRecords.get(outcomeId(txn)) : undefined
      const [due = stray] = this.#owned(txn)
      if (due !== undefined && count(txn) <= AT_ONCE) this.#context.life.spawn(this.#clean(due))
    }
  }

  *#owned(txn: string): Generator<TxnRecord> {
    const spans = this.#ownerships.all
      .filter(ownership => ownership.isOpen)
      .map(ownership => ownership.span)
    for (const txnRecord of this.#txnRecords.byTxn.get(txn)?.txnRecords ?? []) {
      if (spans.some(span => contains(span, txnRecord.key))) yield txnRecord
    }
  }

  async #clean(txnRecord: TxnRecord): Promise<void> {
    const { txn } = txnRecord
    const anchor = txnRecord.kind === 'intent' ? txnRecord.anchor : txnRecord.key
    this.#busy.add(txn)
    try {
      // An outcome seen here may be part of a batch that is still in flight, so it is asked for
      // like any other.
      const committed = await decideOutcome(this.#client, txn, anchor)
      this.#context.reached?.(
        committed ? 'resolved an abandoned commit' : 'resolved an abandoned abort'
      )
      const keys: Bytes[] = []
      for (const own of this.#owned(txn)) if (own.kind === 'intent') keys.push(own.key)
      await resolveIntents(this.#client, { txn, keys, committed })
      const outcome = this.#txnRecords.get(outcomeId(txn))
      if (outcome?.kind !== 'outcome') return
      if (!committed) return await releaseOutcome(this.#client, txn, outcome.key)
      if (outcome.among !== undefined) this.#context.reached?.('looked for stray intents')
      const { pending, among } = outcome
      await finish(this.#client, { txn, anchor, keys: unpackKeys(pending), among })
    } catch (error) {
      // A span that it needs is out of service. The transaction records stay, so a later tick tries
      // again.
      if (!(error instanceof RangemeshError)) throw error
    } finally {
      this.#busy.delete(txn)
    }
  }
}
