import { LOG_BYTES, PAGE_BYTES, STEP_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, type Range, without } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'
import { coveredBy } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
import { ABSENT, resize } from '../owning/footprint.js'
import type { Ownership } from '../owning/ownership.js'
import type { SizedKey } from './largest-entry.js'

type Context = Needs<'accounts' | 'store'>

/**
 * The part ends at whichever of these it reaches first. It may pass `bytes` by half an entry, but
 * never `room`.
 */
export interface Extent extends Size {
  at?: Bytes
  room: number
  /** What else counts towards `bytes` at some keys, in the order in which the cut meets them. */
  extras?: ReadonlyArray<{ key: Bytes; bytes: number }>
}

/**
 * Finds where to cut an edge off a span, reading only the keys of that edge, and keeps its size
 * exact while writes go on.
 */
export class Cut {
  /** The largest entry that it has looked at. */
  largest: SizedKey | undefined
  readonly #context: Context
  readonly #ownership: Ownership
  readonly #reverse: boolean
  readonly #size: Size = { keys: 0, bytes: 0 }
  /** How many of the `extras` lie in the part, and what they come to. */
  readonly #extras = { count: 0, bytes: 0 }
  /** The keys counted so far. */
  #part: Range | undefined
  /**
   * Batches since the store was last looked at. Which of their keys count is known only once that
   * page is in.
   */
  #batches: Array<{ keys: Bytes[]; before: number[]; after: number[] }> = []
  #batchBytes = 0
  /** Set while the writes wait for it to look at those. */
  #resume: (() => void) | undefined

  constructor(context: Context, ownership: Ownership, side: 'low' | 'high') {
    this.#context = context
    this.#ownership = ownership
    this.#reverse = side === 'high'
    ownership.pipeline.listeners.add(this.#onBatch)
  }

  close(): void {
    this.#ownership.pipeline.listeners.delete(this.#onBatch)
    this.#resume?.()
  }

  readonly #onBatch = ({ keys, values, replaced }: BatchBuilder): void => {
    const after = values.map((value, i) => (value === null ? ABSENT : bytesOf(keys[i], value)))
    this.#batches.push({ keys, before: replaced, after })
    for (const key of keys) this.#batchBytes += key.length
    if (this.#batchBytes > LOG_BYTES) this.#resume ??= this.#ownership.pipeline.pauses.take('cut')
  }

  /** The size of the part. Call it only between pages, and while no batch is in flight. */
  size(): Size {
    this.#batchBytes = 0
    this.#resume?.()
    this.#resume = undefined
    for (const { keys, before, after } of this.#batches.splice(0)) {
      for (const [i, key] of keys.entries()) {
        if (this.#part !== undefined && contains(this.#part, key)) {
          resize(this.#size, before[i], after[i])
        }
      }
    }
    return this.#size
  }

  /**
   * The key to cut at; `all` if the extent takes in the whole span; undefined if it takes in
   * nothing.
   */
  async find(extent: Extent): Promise<{ at: Bytes } | 'all' | undefined> {
    const { store, accounts } = this.#context
    const { span } = this.#ownership
    const reverse = this.#reverse
    for (;;) {
      const rest = this.#part === undefined ? span : without(span, this.#part).at(0)
      if (rest === undefined) return extent.at === undefined ? 'all' : this.#endAt(extent.at)
      const page = await accounts.scheduler.inBackground(() =>
        this.#ownership.inspect(() => {
          const keysLeft = Math.ceil(extent.keys - this.size().keys)
          const limit = Math.max(1, Math.min(STEP_KEYS, keysLeft + 1))
          return store.page(rest, { reverse, limit, maxBytes: PAGE_BYTES })
        })
      )
      if (page === undefined) return undefined
      const taken = page.keys.findIndex((key, i) => !this.#take(key, page.values[i], extent))
      if (taken < 0) {
        const covered = coveredBy(page, rest, reverse)
        this.#part = reverse
          ? { low: covered.low, high: span.high }
          : { low: span.low, high: covered.high }
        continue
      }
      // Requests for keys that are absent are work too, so this part may be empty.
      if (extent.at !== undefined && this.#isPast(page.keys[taken], extent.at)) {
        return this.#endAt(extent.at)
      }
      if (taken === 0 && this.#part === undefined) return undefined
      if (!reverse) return this.#endAt(page.keys[taken])
      return this.#endAt(taken > 0 ? page.keys[taken - 1] : (rest.high ?? span.low))
    }
  }

  #endAt(at: Bytes): { at: Bytes } {
    const { low, high } = this.#ownership.span
    this.#part = this.#reverse ? { low: at, high } : { low, high: at }
    return { at }
  }

  #isPast(key: Bytes, at: Bytes): boolean {
    return this.#reverse ? key < at : key >= at
  }

  /** Counts the extras that come before `key`, and returns that of `key` itself. */
  #passExtras(key: Bytes, extras: NonNullable<Extent['extras']>): number {
    const passed = this.#extras
    for (; passed.count < extras.length; passed.count++) {
      const next = extras[passed.count]
      if (next.key === key) return next.bytes
      if (this.#isPast(next.key, key)) break
      passed.bytes += next.bytes
    }
    return 0
  }

  #take(key: Bytes, value: Bytes, { keys, bytes, at, room, extras = [] }: Extent): boolean {
    const size = bytesOf(key, value)
    const half = (size + this.#passExtras(key, extras)) / 2
    const isPast = at !== undefined && this.#isPast(key, at)
    if (size > (this.largest?.bytes ?? 0)) this.largest = { key, bytes: size }
    const isEnough =
      this.#size.keys + 0.5 > keys || this.#size.bytes + this.#extras.bytes + half > bytes
    const lacksRoom = this.#size.bytes + size > room
    if (isPast || isEnough || lacksRoom) return false
    resize(this.#size, ABSENT, size)
    return true
  }
}
