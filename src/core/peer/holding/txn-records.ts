import { INTENT_OVERHEAD_BYTES, ITEM_BYTES } from '../../../limits.js'
import { grantPrefixIn } from '../../../model/access/guest-names.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, type Range } from '../../../model/keys/range.js'
import { entriesIn, type SortedMap, sortedMap } from '../../../model/keys/sorted-map.js'
import {
  type Intent,
  type Outcome,
  type TxnRecord,
  TxnRecordShape
} from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { Keeper } from '../../runtime/accounts.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { readRecords, record } from '../records.js'
import { GROUP_PREFIX, type Placed, StoredIntents } from './stored-intents.js'

/** On disk, an outcome is called a `mark`. Up to directory format 2, so was an intent. */
const PREFIX = 'mark/'

export const intentId = (key: Bytes): string => 'i' + key
export const outcomeId = (txn: string): string => 'o' + txn
export const idOf = (txnRecord: TxnRecord): string =>
  txnRecord.kind === 'intent' ? intentId(txnRecord.key) : outcomeId(txnRecord.txn)

export function bytesOfTxnRecord(txnRecord: TxnRecord): number {
  const rest =
    txnRecord.kind === 'intent'
      ? txnRecord.anchor.length + (txnRecord.value?.length ?? 0)
      : txnRecord.pending.length
  return INTENT_OVERHEAD_BYTES + txnRecord.key.length + rest
}

export function growthOf(txnRecord: TxnRecord | null | undefined): number {
  return txnRecord?.kind === 'intent' ? (txnRecord.growth ?? 0) : 0
}

/** What one transaction has at this peer. */
interface RecordsOfTxn {
  txnRecords: Set<TxnRecord>
  bytes: number
}

/**
 * The intents and outcomes of the transactions under way. All are in memory too. A key has at most
 * one intent. An outcome lies at its transaction's anchor, and says that it has committed.
 */
export class TxnRecords {
  /** The room that is kept for the intents. */
  growth = 0
  readonly #keeper: Keeper
  readonly #stored: StoredIntents
  /** Twice: the tree for ranges, and the map because it finds one key many times faster. */
  readonly #intentsByKey = new Map<Bytes, Placed>()
  readonly #intents = sortedMap<Intent>()
  /** By transaction. */
  readonly #outcomes = new Map<string, Outcome>()
  /** The same records once more. A transaction that has none has no entry. */
  readonly #byTxn = new Map<string, RecordsOfTxn>()

  constructor(keeper: Keeper) {
    this.#keeper = keeper
    this.#stored = new StoredIntents(keeper)
  }

  async load(store: Store): Promise<void> {
    const singles: Array<[string, Intent]> = []
    for (const [name, txnRecord] of await readRecords(store, PREFIX, TxnRecordShape)) {
      if (txnRecord.kind === 'intent') singles.push([name, txnRecord])
      else this.#addOutcome(txnRecord)
    }
    const groups = await store.records(GROUP_PREFIX)
    for (const placed of this.#stored.restore(groups, singles)) this.#place(placed)
  }

  get isEmpty(): boolean {
    return this.#byTxn.size === 0
  }

  get byTxn(): ReadonlyMap<string, Readonly<RecordsOfTxn>> {
    return this.#byTxn
  }

  get(id: string): TxnRecord | undefined {
    return id.startsWith('i') ? this.intentAt(id.slice(1)) : this.#outcomes.get(id.slice(1))
  }

  intentAt(key: Bytes): Intent | undefined {
    return this.#intentsByKey.get(key)?.intent
  }

  /** `IntentShape` says what that means. Only the anchor's owner can tell. */
  isClosing(txn: string, anchor: Bytes): boolean {
    const intent = this.intentAt(anchor)
    return intent?.txn === txn && intent.passable !== true
  }

  /** Where the full clients' transactions take too much memory, the largest still goes on. */
  mayTake(txn: string, bytes: number): boolean {
    const own = bytes + (this.#byTxn.get(txn)?.bytes ?? 0)
    if (this.#keeper.fits(txn, bytes, own)) return true
    const isTrusted = (id: string): boolean => grantPrefixIn(id) === undefined
    return isTrusted(txn) && [...this.#byTxn].every(([id, it]) => it.bytes <= own || !isTrusted(id))
  }

  /** The part of `growth` that is kept for the intents of `range`. */
  growthIn(range: Range): number {
    let bytes = 0
    if (this.growth > 0) for (const intent of this.intentsIn(range)) bytes += growthOf(intent)
    return bytes
  }

  /** In order. Nothing may be set while this is read. */
  *intentsIn(range: Range, reverse = false): Generator<Intent> {
    if (this.#intents.size === 0) return
    for (const [, intent] of entriesIn(this.#intents, range, reverse)) yield intent
  }

  /** Nothing may be set while this is read. */
  *within(range: Range): Generator<TxnRecord> {
    yield* this.outcomesIn(range)
    yield* this.intentsIn(range)
  }

  /** The intents as they are now, whatever is set later. */
  pinIntents(): SortedMap<Intent> {
    return this.#intents.clone()
  }

  *outcomesIn(range: Range): Generator<Outcome> {
    for (const outcome of this.#outcomes.values()) if (contains(range, outcome.key)) yield outcome
  }

  /** Sets each record under its id, or with `null` removes it. */
  apply(changes: ReadonlyMap<string, TxnRecord | null>, records: RecordWrite[]): void {
    if (changes.size === 0) return
    const intents: Intent[] = []
    for (const [id, txnRecord] of changes) {
      if (id.startsWith('i')) this.#removeIntent(id.slice(1))
      else this.#removeOutcome(id, records)
      if (txnRecord?.kind === 'intent') intents.push(txnRecord)
      if (txnRecord?.kind !== 'outcome') continue
      this.#addOutcome(txnRecord)
      records.push(record(PREFIX + id, txnRecord))
    }
    this.#stored.flush(records)
    for (const placed of this.#stored.add(intents, records)) this.#place(placed)
  }

  addAll(txnRecords: readonly TxnRecord[], records: RecordWrite[]): void {
    this.apply(new Map(txnRecords.map(txnRecord => [idOf(txnRecord), txnRecord])), records)
  }

  /**
   * Removes the first few transaction records of `range`. Returns the records for that, which are
   * none once all are gone.
   */
  removeSome(range: Range, most: number): RecordWrite[] {
    const records: RecordWrite[] = []
    const [first = []] = partsOf(this.within(range), most, txnRecord => txnRecord.key.length)
    this.apply(new Map(first.map(txnRecord => [idOf(txnRecord), null])), records)
    return records
  }

  #place(placed: Placed): void {
    const { intent } = placed
    this.#intents.set(intent.key, intent)
    this.#intentsByKey.set(intent.key, placed)
    this.#count(intent, 1)
  }

  #removeIntent(key: Bytes): void {
    const placed = this.#intentsByKey.get(key)
    if (placed === undefined) return
    this.#intents.delete(key)
    this.#intentsByKey.delete(key)
    this.#stored.remove(placed)
    this.#count(placed.intent, -1)
  }

  #addOutcome(outcome: Outcome): void {
    this.#outcomes.set(outcome.txn, outcome)
    this.#count(outcome, 1)
  }

  #removeOutcome(id: string, records: RecordWrite[]): void {
    const outcome = this.#outcomes.get(id.slice(1))
    if (outcome === undefined) return
    this.#outcomes.delete(outcome.txn)
    records.push([PREFIX + id, null])
    this.#count(outcome, -1)
  }

  /** Adds the record to its transaction and the accounts, or takes it off them. */
  #count(txnRecord: TxnRecord, sign: 1 | -1): void {
    const { txn } = txnRecord
    const bytes = sign * bytesOfTxnRecord(txnRecord)
    let own = this.#byTxn.get(txn)
    if (own === undefined) this.#byTxn.set(txn, (own = { txnRecords: new Set(), bytes: 0 }))
    if (sign > 0) own.txnRecords.add(txnRecord)
    else own.txnRecords.delete(txnRecord)
    own.bytes += bytes
    this.growth += sign * growthOf(txnRecord)
    const isFirstOrLast = own.txnRecords.size === Math.max(0, sign)
    if (isFirstOrLast) this.#keeper.charge(txn, sign * ITEM_BYTES)
    if (txnRecord.kind === 'outcome') this.#keeper.charge(txn, bytes)
    if (own.txnRecords.size === 0) this.#byTxn.delete(txn)
  }
}
