import { RangemeshError } from '../../../errors.js'
import { BLOCKED_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { after, isEmpty, type Range } from '../../../model/keys/range.js'
import type { Intent } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { Client } from '../../client/client.js'
import { peekAtOutcome, resolveIntents } from '../../client/transaction/requests.js'
import { stepKeysOf } from '../../runtime/environment.js'
import type { Needs } from '../context.js'
import type { TxnRecords } from '../holding/txn-records.js'
import type { Ownership } from './ownership.js'

type Context = Needs<'clock' | 'life' | 'reached' | 'stepKeys'>

/**
 * A read has to mind the intents that are in its way when it comes, any of which may stand for an
 * acknowledged write. It need not mind later ones: it counts as having happened before them.
 */
export class IntentWait {
  readonly #context: Context
  readonly #txnRecords: TxnRecords
  readonly #client: Client

  constructor(context: Context, txnRecords: TxnRecords, client: Client) {
    this.#context = context
    this.#txnRecords = txnRecords
    this.#client = client
  }

  at(keys: readonly Bytes[]): Intent[] {
    if (this.#txnRecords.isEmpty) return []
    return keys.map(key => this.#txnRecords.intentAt(key)).filter(intent => intent !== undefined)
  }

  /** The start of `range`, and the intents there. It is all of it unless they are many. */
  startOf(range: Range, reverse: boolean): { range: Range; intents: Intent[] } {
    const most = stepKeysOf(this.#context)
    const all = this.#txnRecords.intentsIn(range, reverse)
    const [intents = [], more] = partsOf(all, most, intent => intent.key.length)
    if (more === undefined) return { range, intents }
    const upTo = ({ key }: Intent): Range =>
      reverse ? { low: after(key), high: range.high } : { low: range.low, high: key }
    // The caller may want no more than the keys before the first.
    const clear = upTo(intents[0])
    return isEmpty(clear) ? { range: upTo(more[0]), intents } : { range: clear, intents: [] }
  }

  /** True once a read may go past `intents`. */
  async pass(ownership: Ownership, intents: Intent[], deadline: number): Promise<boolean> {
    const { clock } = this.#context
    if (await this.#awaitGone(ownership, intents, Math.min(deadline, clock.now() + BLOCKED_MS))) {
      return ownership.isOpen
    }
    const byTxn = new Map<string, Intent[]>()
    for (const intent of intents) {
      const own = byTxn.get(intent.txn) ?? []
      byTxn.set(intent.txn, own)
      own.push(intent)
    }
    const passed = await Promise.all(
      Array.from(byTxn.values(), own => this.#overtake(ownership, own, deadline))
    )
    return passed.every(Boolean) && ownership.isOpen
  }

  /** Drops from `intents` those that it finds gone. */
  #awaitGone(ownership: Ownership, intents: Intent[], deadline: number): Promise<boolean> {
    const { life, clock } = this.#context
    const isGone = (intent: Intent): boolean => this.#txnRecords.intentAt(intent.key) !== intent
    const areGone = (): boolean => {
      while (intents.length > 0 && isGone(intents[intents.length - 1])) intents.pop()
      return intents.length === 0 || !ownership.isOpen
    }
    return life.until(areGone, deadline - clock.now(), ownership.changed)
  }

  /**
   * Asks after one transaction. A read comes before one that is still open, waits for one that is
   * closing, and hurries one that has committed.
   */
  async #overtake(ownership: Ownership, intents: Intent[], deadline: number): Promise<boolean> {
    const { clock, reached } = this.#context
    const [{ txn, anchor }] = intents
    const options = { timeout: deadline - clock.now() }
    try {
      const state = await peekAtOutcome(this.#client, txn, anchor, options)
      if (state === 'open') {
        reached?.('read past an intent')
        return true
      }
      const keys = intents.map(intent => intent.key)
      const committed = state === 'committed'
      if (committed) await resolveIntents(this.#client, { txn, keys, committed }, options)
    } catch (error) {
      if (!(error instanceof RangemeshError)) throw error
    }
    return this.#awaitGone(ownership, intents, deadline)
  }
}
