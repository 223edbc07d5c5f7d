import { RangemeshError } from '../../../errors.js'
import { ABANDONED_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { contains } from '../../../model/keys/range.js'
import type { TxnRecord } from '../../../model/protocol/batch.js'
import type { Client } from '../../client/client.js'
import { decideOutcome, finish, resolveIntents } from '../../client/transaction/requests.js'
import type { Context } from '../context.js'
import { type TxnRecords, outcomeId } from '../holding/txn-records.js'
import type { Ownerships } from '../owning/ownerships.js'

/** Finishes the transactions whose callers have left transaction records in this peer's spans. */
export class IntentResolver {
  readonly #context: Context
  readonly #txnRecords: TxnRecords
  readonly #ownerships: Ownerships
  readonly #client: Client
  /** When each transaction was first seen here. */
  #seenAt = new Map<string, number>()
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
    const seenAt = new Map<string, number>()
    for (const [txn, { txnRecords }] of this.#txnRecords.byTxn) {
      const since = this.#seenAt.get(txn) ?? now
      seenAt.set(txn, since)
      const [first] = txnRecords
      const patienceMs = first.kind === 'intent' ? first.patienceMs : ABANDONED_MS
      if (now - since < patienceMs || this.#busy.has(txn)) continue
      const [owned] = this.#owned(txn)
      if (owned !== undefined) this.#context.life.spawn(this.#clean(owned))
    }
    this.#seenAt = seenAt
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
      if (!committed || outcome?.kind !== 'outcome') return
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
