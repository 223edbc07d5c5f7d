import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, type Range } from '../../../model/keys/range.js'
import { entriesIn, sortedMap } from '../../../model/keys/sorted-map.js'
import { INTENT_OVERHEAD_BYTES } from '../../../limits.js'
import { type Intent, type Mark, MarkShape, type Outcome } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { readRecords, record } from '../records.js'

const PREFIX = 'mark/'

export const intentId = (key: Bytes): string => 'i' + key
export const outcomeId = (txn: string): string => 'o' + txn
export const idOf = (mark: Mark): string => mark.kind === 'intent' ? intentId(mark.key) : outcomeId(mark.txn)

export function bytesOfMark (mark: Mark): number {
  const rest = mark.kind === 'intent' ? mark.anchor.length + (mark.value?.length ?? 0) : mark.pending.length
  return INTENT_OVERHEAD_BYTES + mark.key.length + rest
}

export function growthOf (mark: Mark | null | undefined): number {
  return mark?.kind === 'intent' ? mark.growth ?? 0 : 0
}

/** What one transaction has at this peer. */
export interface TxnMarks { marks: Set<Mark>, bytes: number }

/** The intents and outcomes of the transactions under way. All are in memory too. */
export class Marks {
  bytes = 0
  /** The room that is kept for the intents. */
  growth = 0
  /** Twice: the tree for ranges, and the map because it finds one key many times faster. */
  readonly #intentsByKey = new Map<Bytes, Intent>()
  readonly #intents = sortedMap<Intent>()
  readonly #outcomes = new Map<string, Outcome>()
  readonly #byTxn = new Map<string, TxnMarks>()

  async load (store: Store): Promise<void> {
    for (const [, mark] of await readRecords(store, PREFIX, MarkShape)) this.#add(mark)
  }

  get isEmpty (): boolean {
    return this.#byTxn.size === 0
  }

  get byTxn (): ReadonlyMap<string, Readonly<TxnMarks>> {
    return this.#byTxn
  }

  get (id: string): Mark | undefined {
    return id.startsWith('i') ? this.intentAt(id.slice(1)) : this.#outcomes.get(id.slice(1))
  }

  intentAt (key: Bytes): Intent | undefined {
    return this.#intentsByKey.get(key)
  }

  /** In order. Nothing may be set while this is read. */
  * intentsIn (range: Range, reverse = false): Generator<Intent> {
    if (this.#intents.size === 0) return
    for (const [, intent] of entriesIn(this.#intents, range, reverse)) yield intent
  }

  /** Nothing may be set while this is read. */
  * within (range: Range): Generator<Mark> {
    for (const outcome of this.#outcomes.values()) if (contains(range, outcome.key)) yield outcome
    yield * this.intentsIn(range)
  }

  set (id: string, mark: Mark | null, records: RecordWrite[]): void {
    const old = this.get(id)
    if (old !== undefined) this.#remove(old)
    if (mark !== null) this.#add(mark)
    records.push(mark === null ? [PREFIX + id, null] : record(PREFIX + id, mark))
  }

  addAll (marks: readonly Mark[], records: RecordWrite[]): void {
    for (const mark of marks) this.set(idOf(mark), mark, records)
  }

  /** Removes the first few marks of `range`. Returns the records for that, which are none once all are gone. */
  removeSome (range: Range, most: number): RecordWrite[] {
    const records: RecordWrite[] = []
    const [first = []] = partsOf(this.within(range), most, mark => mark.key.length)
    for (const mark of first) this.set(idOf(mark), null, records)
    return records
  }

  #add (mark: Mark): void {
    if (mark.kind === 'intent') {
      this.#intents.set(mark.key, mark)
      this.#intentsByKey.set(mark.key, mark)
    } else {
      this.#outcomes.set(mark.txn, mark)
    }
    const own = this.#byTxn.get(mark.txn) ?? { marks: new Set(), bytes: 0 }
    this.#byTxn.set(mark.txn, own)
    own.marks.add(mark)
    own.bytes += bytesOfMark(mark)
    this.bytes += bytesOfMark(mark)
    this.growth += growthOf(mark)
  }

  #remove (mark: Mark): void {
    if (mark.kind === 'intent') {
      this.#intents.delete(mark.key)
      this.#intentsByKey.delete(mark.key)
    } else {
      this.#outcomes.delete(mark.txn)
    }
    const own = this.#byTxn.get(mark.txn)
    if (own?.marks.delete(mark) === true) own.bytes -= bytesOfMark(mark)
    if (own?.marks.size === 0) this.#byTxn.delete(mark.txn)
    this.bytes -= bytesOfMark(mark)
    this.growth -= growthOf(mark)
  }
}
