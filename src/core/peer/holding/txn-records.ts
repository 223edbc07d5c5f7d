import { INTENT_OVERHEAD_BYTES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, type Range } from '../../../model/keys/range.js'
import { entriesIn, type SortedMap, sortedMap } from '../../../model/keys/sorted-map.js'
import {
  type Intent,
  type TxnRecord,
  TxnRecordShape,
  type Outcome
} from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { readRecords, record } from '../records.js'

/** On disk and on the wire, a transaction record is called a `mark`. */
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
export interface RecordsOfTxn {
  txnRecords: Set<TxnRecord>
  bytes: number
}

/**
 * The intents and outcomes of the transactions under way. All are in memory too. A key has at most
 * one intent. An outcome lies at its transaction's anchor, and says that it has committed.
 */
export class TxnRecords {
  /** The sum of `bytesOfTxnRecord` over all of them. */
  bytes = 0
  /** The room that is kept for the intents. */
  growth = 0
  /** Twice: the tree for ranges, and the map because it finds one key many times faster. */
  readonly #intentsByKey = new Map<Bytes, Intent>()
  readonly #intents = sortedMap<Intent>()
  /** By transaction. */
  readonly #outcomes = new Map<string, Outcome>()
  /** The same records once more. A transaction that has none has no entry. */
  readonly #byTxn = new Map<string, RecordsOfTxn>()

  async load(store: Store): Promise<void> {
    for (const [, txnRecord] of await readRecords(store, PREFIX, TxnRecordShape)) {
      this.#add(txnRecord)
    }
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
    return this.#intentsByKey.get(key)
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

  set(id: string, txnRecord: TxnRecord | null, records: RecordWrite[]): void {
    const old = this.get(id)
    if (old !== undefined) this.#remove(old)
    if (txnRecord !== null) this.#add(txnRecord)
    records.push(txnRecord === null ? [PREFIX + id, null] : record(PREFIX + id, txnRecord))
  }

  addAll(txnRecords: readonly TxnRecord[], records: RecordWrite[]): void {
    for (const txnRecord of txnRecords) this.set(idOf(txnRecord), txnRecord, records)
  }

  /**
   * Removes the first few transaction records of `range`. Returns the records for that, which are
   * none once all are gone.
   */
  removeSome(range: Range, most: number): RecordWrite[] {
    const records: RecordWrite[] = []
    const [first = []] = partsOf(this.within(range), most, txnRecord => txnRecord.key.length)
    for (const txnRecord of first) this.set(idOf(txnRecord), null, records)
    return records
  }

  #add(txnRecord: TxnRecord): void {
    if (txnRecord.kind === 'intent') {
      this.#intents.set(txnRecord.key, txnRecord)
      this.#intentsByKey.set(txnRecord.key, txnRecord)
    } else {
      this.#outcomes.set(txnRecord.txn, txnRecord)
    }
    const own = this.#byTxn.get(txnRecord.txn) ?? { txnRecords: new Set(), bytes: 0 }
    this.#byTxn.set(txnRecord.txn, own)
    own.txnRecords.add(txnRecord)
    own.bytes += bytesOfTxnRecord(txnRecord)
    this.bytes += bytesOfTxnRecord(txnRecord)
    this.growth += growthOf(txnRecord)
  }

  #remove(txnRecord: TxnRecord): void {
    if (txnRecord.kind === 'intent') {
      this.#intents.delete(txnRecord.key)
      this.#intentsByKey.delete(txnRecord.key)
    } else {
      this.#outcomes.delete(txnRecord.txn)
    }
    const own = this.#byTxn.get(txnRecord.txn)
    if (own?.txnRecords.delete(txnRecord) === true) own.bytes -= bytesOfTxnRecord(txnRecord)
    if (own?.txnRecords.size === 0) this.#byTxn.delete(txnRecord.txn)
    this.bytes -= bytesOfTxnRecord(txnRecord)
    this.growth -= growthOf(txnRecord)
  }
}
