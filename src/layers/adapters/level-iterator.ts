import { AbstractIterator } from 'abstract-level'
import type { Bounds, Entry } from '../../api.js'
import { fromArray } from '../../model/keys/bytes.js'
import type { LevelSnapshot } from './level-snapshot.js'
import { copyOf, type OrderedSpace } from './ordered-space.js'

/** What `abstract-level` makes of a user's options. A `limit` of -1 is none. */
export interface RangeOptions extends Omit<Bounds<Uint8Array>, 'prefix'> {
  reverse: boolean
  limit: number
  keys?: boolean
  values?: boolean
  signal?: AbortSignal
  snapshot?: LevelSnapshot
}

/** In Level, `gte` and `lte` replace `gt` and `lt`, whereas a scan would apply both. */
export function boundsOf({ gt, gte, lt, lte }: RangeOptions): Bounds<Uint8Array> {
  return { ...(gte === undefined ? { gt } : { gte }), ...(lte === undefined ? { lt } : { lte }) }
}

/** A scan that starts at the first read, and anew after each `seek()` or failure. */
export class LevelIterator<Database> extends AbstractIterator<Database, Uint8Array, Uint8Array> {
  readonly #space: OrderedSpace | LevelSnapshot
  readonly #options: RangeOptions
  #scan: AsyncIterator<Entry<Uint8Array, Uint8Array>> | undefined
  /** Where the next scan starts; `null` after a seek out of range. */
  #position: Bounds<Uint8Array> | null = {}
  #sought = false

  constructor(db: Database, space: OrderedSpace, options: RangeOptions) {
    super(db, options)
    this.#space = options.snapshot ?? space
    const [gt, gte, lt, lte] = [options.gt, options.gte, options.lt, options.lte].map(copyOf)
    this.#options = { ...options, gt, gte, lt, lte }
  }

  protected async _next(): Promise<[Uint8Array | undefined, Uint8Array | undefined] | undefined> {
    const { keys, values, reverse, signal } = this.#options
    if (this.#sought) await this._close()
    if (this.#position === null) return undefined
    this.#scan ??= this.#space.scan({
      ...boundsOf(this.#options),
      ...this.#position,
      reverse,
      signal,
      limit: this.limit === Infinity ? undefined : this.limit - this.count
    })
    try {
      const next = await this.#scan.next()
      if (next.done === true) return undefined
      const { key, value } = next.value
      this.#position = reverse ? { lt: copyOf(key) } : { gt: copyOf(key) }
      return [keys === false ? undefined : key, values === false ? undefined : value]
    } catch (error) {
      // A scan that has failed reports its end next, which would pass for the end of the data.
      this.#scan = undefined
      throw signal?.aborted === true ? aborted(error) : error
    }
  }

  protected _seek(given: Uint8Array): void {
    const target = copyOf(given)
    this.#sought = true
    if (isWithin(target, boundsOf(this.#options))) {
      this.#position = this.#options.reverse ? { lte: target } : { gte: target }
    } else {
      this.#position = null
    }
  }

  protected async _close(): Promise<void> {
    const scan = this.#scan
    this.#scan = undefined
    this.#sought = false
    await scan?.return?.()
  }
}

function isWithin(target: Uint8Array, { gt, gte, lt, lte }: Bounds<Uint8Array>): boolean {
  const key = fromArray(target)
  const isAboveLow =
    (gt === undefined || key > fromArray(gt)) && (gte === undefined || key >= fromArray(gte))
  const isBelowHigh =
    (lt === undefined || key < fromArray(lt)) && (lte === undefined || key <= fromArray(lte))
  return isAboveLow && isBelowHigh
}

function aborted(cause: unknown): Error {
  return Object.assign(new Error('The iterator was aborted by its signal.', { cause }), {
    name: 'AbortError',
    code: 'LEVEL_ABORTED'
  })
}
