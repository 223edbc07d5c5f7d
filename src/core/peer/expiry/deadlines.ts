import { OVERDUE_MS, PAGE_KEYS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Range } from '../../../model/keys/range.js'
import { isTimed, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Reading } from '../../../model/protocol/batch.js'
import type { Entries, Page, PageOptions } from '../../runtime/store.js'
import { hasLapsedKeys, readingFor } from './clocks.js'

/**
 * How a span's stored keys stand at one moment. A key that has an intent does not expire: its
 * transaction may have read it, and has been promised that it will not change.
 */
export class Deadlines {
  readonly #readings: readonly Reading[]
  readonly #hasIntent: (key: Bytes) => boolean

  constructor(readings: readonly Reading[], hasIntent: (key: Bytes) => boolean) {
    this.#readings = readings
    this.#hasIntent = hasIntent
  }

  get mayHide(): boolean {
    return this.#readings.some(hasLapsedKeys)
  }

  leftMs(key: Bytes, deadline: number): number {
    return deadline - (readingFor(this.#readings, key)?.now ?? 0)
  }

  /** A stored value with a ttl in place of its deadline, if it has one. */
  withTimeLeft(key: Bytes, value: Bytes): Bytes {
    if (!isTimed(value)) return value
    return withTime(withoutTime(value), Math.max(1, Math.ceil(this.leftMs(key, timeOf(value)))))
  }

  /** Whether the key is to be deleted. Until a batch has done that, it still counts. */
  isDue(key: Bytes, deadline: number, byMs = 0): boolean {
    return deadline !== Infinity && this.leftMs(key, deadline) <= -byMs && !this.#hasIntent(key)
  }

  /** Whether the key counts as deleted already. */
  hasLapsed(key: Bytes, deadline: number): boolean {
    if (deadline === Infinity) return false
    return deadline <= (readingFor(this.#readings, key)?.lapsed ?? 0) && !this.#hasIntent(key)
  }

  /** A read may neither show such a key nor, since no batch has said so, call it gone. */
  isOverdue(key: Bytes, value: Bytes): boolean {
    return isTimed(value) && this.isDue(key, timeOf(value), OVERDUE_MS)
  }

  isAnyOverdue({ keys, values }: Pick<Page, 'keys' | 'values'>): boolean {
    return this.#readings.length > 0 && keys.some((key, i) => this.isOverdue(key, values[i]))
  }

  /** The keys of a page that count, and the `covered` page, which says how far that goes. */
  async page(
    entries: Entries,
    range: Range,
    options: PageOptions
  ): Promise<{ keys: Bytes[]; values: Bytes[]; covered: Page }> {
    // With a small limit, it would take a request for every few keys that have lapsed.
    const limit = this.mayHide ? Math.max(options.limit, PAGE_KEYS) : options.limit
    const page = await entries.page(range, { ...options, limit })
    if (!this.mayHide) return { keys: page.keys, values: page.values, covered: page }
    const keys: Bytes[] = []
    const values: Bytes[] = []
    for (const [i, key] of page.keys.entries()) {
      if (keys.length === options.limit)
        return { keys, values, covered: { keys, values, more: true } }
      if (this.hasLapsed(key, timeOf(page.values[i]))) continue
      keys.push(key)
      values.push(page.values[i])
    }
    return { keys, values, covered: page }
  }
}
