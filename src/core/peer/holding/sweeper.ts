import * as v from 'valibot'
import type { Bytes } from '../../../model/keys/bytes.js'
import { after, around, overlaps, type Range } from '../../../model/keys/range.js'
import { rangeFields } from '../../../model/layout/shapes.js'
import { CHUNK_BYTES, CHUNK_KEYS } from '../../../limits.js'
import { randomId } from '../../runtime/clock.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { NO_WRITES, type RecordWrite } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { readRecords, record, save } from '../records.js'
import type { Marks } from './marks.js'

const PREFIX = 'sweep/'
const MANY_DELETES = 500

/** Deletes, in the background and across restarts, the keys and marks of ranges that this peer no longer holds. */
export class Sweeper {
  readonly #context: Context
  readonly #marks: Marks
  readonly #ranges = new Map<string, Range>()
  #running = false

  constructor (context: Context, marks: Marks) {
    this.#context = context
    this.#marks = marks
  }

  async load (): Promise<void> {
    for (const [name, range] of await readRecords(this.#context.store, PREFIX, v.object(rangeFields))) this.#ranges.set(name, range)
  }

  add ({ low, high }: Range, records: RecordWrite[]): void {
    const name = PREFIX + randomId(this.#context.random)
    this.#ranges.set(name, { low, high })
    records.push(record(name, { low, high }))
  }

  /** Has the store give back the room of a batch that deleted many keys. */
  noteDeletes (deletedKeys: number, keys: readonly Bytes[]): void {
    if (deletedKeys >= MANY_DELETES) this.#context.store.reclaim(around(keys))
  }

  /** Nothing may be written to a range until this is true of it. */
  isClear (range: Range): boolean {
    return ![...this.#ranges.values()].some(doomed => overlaps(doomed, range))
  }

  start (): void {
    if (!this.#running && this.#ranges.size > 0) this.#context.life.spawn(this.#run())
  }

  /** Removes the marks of `range`, step by step, for as long as that `isWanted`. */
  async removeMarks (range: Range, isWanted: () => boolean): Promise<void> {
    const { store, life } = this.#context
    while (isWanted() && !life.stopped) {
      const records = this.#marks.removeSome(range, stepKeysOf(this.#context))
      if (records.length === 0) return
      await store.write(NO_WRITES, records)
    }
  }

  async #run (): Promise<void> {
    const { store, life, courtesy } = this.#context
    this.#running = true
    for (const [name, range] of this.#ranges) {
      await this.removeMarks(range, () => true)
      // Keys that were still on their way to the disk would be missed.
      await save(store)
      for (let low: Bytes | undefined = range.low; low !== undefined;) {
        if (life.stopped) return
        const rest: Range = { low, high: range.high }
        low = await courtesy.step(() => this.#sweepPage(name, rest))
      }
      this.#ranges.delete(name)
      store.reclaim(range)
      life.changed()
    }
    this.#running = false
  }

  /** Resolves to where the next page starts, unless this was the last. */
  async #sweepPage (name: string, range: Range): Promise<Bytes | undefined> {
    const { store } = this.#context
    const { keys, more } = await store.page(range, { limit: CHUNK_KEYS, maxBytes: 8 * CHUNK_BYTES })
    const last = more ? keys.at(-1) : undefined
    await store.write({ keys, values: keys.map(() => null) }, last === undefined ? [[name, null]] : [])
    return last === undefined ? undefined : after(last)
  }
}
