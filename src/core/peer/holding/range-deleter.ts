import * as v from 'valibot'
import { STEP_BYTES, STEP_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { after, around, overlaps, type Range } from '../../../model/keys/range.js'
import { rangeFields } from '../../../model/layout/shapes.js'
import type { Batch } from '../../../model/protocol/batch.js'
import { randomId } from '../../runtime/clock.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { Signal } from '../../runtime/signal.js'
import { NO_WRITES, type RecordWrite } from '../../runtime/store.js'
import { untilReadable } from '../../runtime/until-readable.js'
import type { Needs } from '../context.js'
import { undatedRange, unindex } from '../expiry/deadline-index.js'
import { readRecords, record, save } from '../records.js'
import type { TxnRecords } from './txn-records.js'

type Context = Needs<'accounts' | 'life' | 'random' | 'stepKeys' | 'store'>

/** On disk, a range that is yet to be deleted is called a `sweep`. */
const PREFIX = 'sweep/'
const MANY_DELETES = 500

/**
 * Deletes, in the background and across restarts, the keys and transaction records of ranges that
 * this peer no longer holds.
 */
export class RangeDeleter {
  readonly #context: Context
  readonly #txnRecords: TxnRecords
  /** By the name of its record, which goes in the same write as the range's last keys. */
  readonly #ranges = new Map<string, Range>()
  readonly #cleared: Signal
  #isRunning = false

  constructor(context: Context, txnRecords: TxnRecords) {
    this.#context = context
    this.#txnRecords = txnRecords
    this.#cleared = new Signal(context.life)
  }

  async load(): Promise<void> {
    const stored = await readRecords(this.#context.store, PREFIX, v.object(rangeFields))
    for (const [name, range] of stored) this.#ranges.set(name, range)
  }

  add({ low, high }: Range, records: RecordWrite[]): void {
    const name = PREFIX + randomId(this.#context.random)
    this.#ranges.set(name, { low, high })
    records.push(record(name, { low, high }))
  }

  /** Has the store give back the room of a batch that deleted many keys. */
  noteDeletes(deletedKeys: number, keys: readonly Bytes[], { undated = [] }: Batch): void {
    if (deletedKeys < MANY_DELETES) return
    this.#context.store.reclaim(around(keys))
    if (undated.length >= MANY_DELETES) this.#context.store.reclaimRecords(undatedRange(undated))
  }

  /** Nothing may be written to a range until this is true of it. */
  isClear(range: Range): boolean {
    return ![...this.#ranges.values()].some(unwanted => overlaps(unwanted, range))
  }

  untilClear(range: Range, ms: number): Promise<boolean> {
    return this.#context.life.until(() => this.isClear(range), ms, this.#cleared)
  }

  start(): void {
    if (!this.#isRunning && this.#ranges.size > 0) this.#context.life.spawn(this.#run())
  }

  /** Removes the transaction records of `range`, step by step, for as long as that `isWanted`. */
  async removeTxnRecords(range: Range, isWanted: () => boolean): Promise<void> {
    const { store, life } = this.#context
    while (isWanted() && !life.stopped) {
      const records = this.#txnRecords.removeSome(range, stepKeysOf(this.#context))
      if (records.length === 0) return
      await store.write(NO_WRITES, records)
    }
  }

  async #run(): Promise<void> {
    const { store, life, accounts } = this.#context
    this.#isRunning = true
    for (const [name, range] of this.#ranges) {
      await this.removeTxnRecords(range, () => true)
      // Keys that were still on their way to the disk would be missed.
      await save(store)
      for (let low: Bytes | undefined = range.low; low !== undefined;) {
        const rest: Range = { low, high: range.high }
        low = await untilReadable(life, () =>
          accounts.scheduler.inBackground(() => this.#deletePage(name, rest))
        )
        if (life.stopped) return
      }
      this.#ranges.delete(name)
      store.reclaim(range)
      this.#cleared.fire()
    }
    this.#isRunning = false
  }

  /** Resolves to where the next page starts, unless this was the last. */
  async #deletePage(name: string, range: Range): Promise<Bytes | undefined> {
    const { store } = this.#context
    const { keys, values, more } = await store.page(range, {
      limit: STEP_KEYS,
      maxBytes: STEP_BYTES
    })
    const last = more ? keys.at(-1) : undefined
    const records: RecordWrite[] = last === undefined ? [[name, null]] : []
    for (const [i, key] of keys.entries()) unindex(key, values[i], records)
    await store.write({ keys, values: keys.map(() => null) }, records)
    return last === undefined ? undefined : after(last)
  }
}
