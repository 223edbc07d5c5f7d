import { STEP_KEYS, PAGE_BYTES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { contains, covers, intersect, type Range } from '../../../model/keys/range.js'
import { entriesIn, type SortedMap } from '../../../model/keys/sorted-map.js'
import { KEPT_TIME, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Intent } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { stepKeysOf } from '../../runtime/environment.js'
import { overlay } from '../../runtime/overlay.js'
import { coveredBy, type PageOptions, type PinnedStore } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import { Deadlines } from '../expiry/deadlines.js'
import type { Replica } from '../holding/replica.js'
import type { TxnRecords } from '../holding/txn-records.js'

type Context = Needs<'clock' | 'reached' | 'stepKeys' | 'store'>

/** All the keys that a snapshot has between `low` and `high`. */
interface PinnedPage extends Range {
  keys: Bytes[]
  values: Bytes[]
}

/**
 * A span as it was after one batch. Its reads are told which transactions had `committed`. A value
 * that expires comes with the time that it had left.
 */
export class Pin {
  readonly #context: Context
  readonly #span: Range
  readonly #keyCount: number
  readonly #store: PinnedStore
  readonly #intents: SortedMap<Intent>
  readonly #deadlines: Deadlines

  /** The replica's last batch has to be on disk. */
  constructor(
    context: Context,
    { low, high, size, clocks }: Replica,
    txnRecords: TxnRecords,
    onLost: () => void
  ) {
    this.#context = context
    this.#span = { low, high }
    this.#keyCount = size.keys
    this.#store = context.store.pin(onLost)
    this.#intents = txnRecords.pinIntents()
    this.#deadlines = new Deadlines(clocks.read(context.clock.now()), key => this.#intents.has(key))
  }

  get(key: Bytes, committed: ReadonlySet<string>): Bytes | null {
    const intent = this.#intents.get(key)
    if (intent === undefined || !committed.has(intent.txn)) {
      const value = this.#store.get(key)
      const isGone = value === undefined || this.#deadlines.hasLapsed(key, timeOf(value))
      return isGone ? null : this.#deadlines.withTimeLeft(key, value)
    }
    this.#context.reached?.('read an intent in a snapshot')
    return this.#valueOf(intent)
  }

  #valueOf({ key, value }: Intent): Bytes | null {
    if (value === null || timeOf(value) !== KEPT_TIME) return value
    const deadline = timeOf(this.#store.get(key) ?? '')
    const stored = withTime(withoutTime(value), deadline === Infinity ? undefined : deadline)
    return this.#deadlines.withTimeLeft(key, stored)
  }

  /** With intents, it may hold more than `limit` keys. */
  async page(
    wanted: Range,
    options: PageOptions,
    committed: ReadonlySet<string>
  ): Promise<PinnedPage> {
    const { reverse = false } = options
    const { range, intents } = this.#startOf(intersect(wanted, this.#span), reverse, committed)
    const page = await this.#deadlines.page(this.#store, range, options)
    const { low, high } = coveredBy(page.covered, range, reverse)
    const values = page.keys.map((key, i) => this.#deadlines.withTimeLeft(key, page.values[i]))
    const writes = intents
      .filter(({ key }) => contains({ low, high }, key))
      .map(intent => [intent.key, this.#valueOf(intent)] as const)
    return { low, high, ...overlay({ keys: page.keys, values }, writes, reverse) }
  }

  /** Counts as far as `high`. */
  async count(
    range: Range,
    committed: ReadonlySet<string>
  ): Promise<{ count: number; high: Bytes | null }> {
    const isKnown = committed.size === 0 && covers(range, this.#span) && !this.#deadlines.mayHide
    if (isKnown) return { count: this.#keyCount, high: this.#span.high }
    const options = { limit: STEP_KEYS, maxBytes: 4 * PAGE_BYTES }
    const { keys, high } = await this.page(range, options, committed)
    return { count: keys.length, high }
  }

  release(): void {
    this.#store.release()
  }

  /** As much of `range` as has no more intents than fit a reply, and those of them that count. */
  #startOf(
    range: Range,
    reverse: boolean,
    committed: ReadonlySet<string>
  ): { range: Range; intents: Intent[] } {
    if (committed.size === 0) return { range, intents: [] }
    const [first = [], more] = partsOf(
      entriesIn(this.#intents, range, reverse),
      stepKeysOf(this.#context),
      ([key, { value }]) => key.length + (value?.length ?? 0)
    )
    const page = { keys: first.map(([key]) => key), values: [], more: more !== undefined }
    return {
      range: coveredBy(page, range, reverse),
      intents: first.map(([, intent]) => intent).filter(({ txn }) => committed.has(txn))
    }
  }
}
