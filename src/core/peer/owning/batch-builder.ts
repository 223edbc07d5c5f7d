import { BATCH_BYTES, BATCH_KEYS, STEPS_PER_BATCH } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import { bytesOfBounds, contains, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import type { Size } from '../../../model/layout/layout.js'
import type { Batch, Intent, TxnRecord, Receipt, Ticket } from '../../../model/protocol/batch.js'
import { Budget } from '../../runtime/budget.js'
import type { Store, Writes } from '../../runtime/store.js'
import type { Context } from '../context.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Replica } from '../holding/replica.js'
import { bytesOfTxnRecord, growthOf, intentId, type TxnRecords } from '../holding/txn-records.js'

/** In place of the bytes of an entry, where the key has none. */
export const ABSENT = -1

/**
 * A span's next batch while it is put together. It shows the span as it will be once the batch is
 * applied.
 */
export class BatchBuilder {
  readonly replica: Replica
  /** The writes in order: `keys`, `values` and `replaced` are columns of the same length. */
  readonly keys: Bytes[] = []
  readonly values: Array<Bytes | null> = []
  /** For each write, the bytes of the entry that it replaces, or `ABSENT`. */
  readonly replaced: number[] = []
  /** The bytes that each key written here ends up with. */
  readonly written = new Map<Bytes, number>()
  /** The transaction records that it sets, by id. `null` removes one. */
  readonly txnRecords = new Map<string, TxnRecord | null>()
  /** The transactions that it gives up for dead, so that their commits are refused. */
  readonly fenced: string[] = []
  /**
   * Keys that a plain write is waiting for. No new intent may take them, or it might wait for ever.
   */
  readonly awaited = new Set<Bytes>()
  /** The work of putting it together. */
  readonly budget: Budget
  /** For how much longer the holders are to keep values for watches. */
  watchMs: number
  /** The bytes of stored entries that were looked up ahead. */
  lookedUp: ReadonlyMap<Bytes, number> | undefined
  readonly #store: Store
  readonly #replicas: ReplicaStore
  readonly #tightest: { name: string; room: number }
  readonly #receipts: Receipt[] = []
  /** The requests that have a receipt in this batch. */
  readonly #tickets = new Set<string>()
  /** The span's size with the writes so far. */
  readonly #size: Size
  readonly #sizeBefore: Size
  /** About how large the batch is on the wire. */
  #payloadBytes = 0
  /** By how much the room that is kept for intents changes. */
  #intentGrowth = 0

  /** `tightest` is the holder with the least room. */
  constructor(
    context: Context,
    replicas: ReplicaStore,
    replica: Replica,
    tightest: { name: string; room: number }
  ) {
    this.budget = new Budget(context, STEPS_PER_BATCH)
    this.#store = context.store
    this.#replicas = replicas
    this.replica = replica
    this.#tightest = tightest
    this.#size = { ...replica.size }
    this.#sizeBefore = { ...replica.size }
    this.watchMs = Math.max(0, Math.floor(replica.watchedUntil - context.clock.now()))
  }

  get isFull(): boolean {
    const items = Math.max(
      this.keys.length + this.txnRecords.size,
      this.#receipts.length,
      this.fenced.length
    )
    return items >= BATCH_KEYS || this.isOverfull || this.budget.isSpent
  }

  /** Too large to send any more of a command that can be cut short. */
  get isOverfull(): boolean {
    return this.#payloadBytes >= BATCH_BYTES
  }

  /** The transaction records of the whole peer, before this batch. */
  get storedTxnRecords(): TxnRecords {
    return this.#replicas.txnRecords
  }

  /** In keys, of which a large entry counts as several. */
  get growth(): number {
    return Math.max(
      this.#size.keys - this.#sizeBefore.keys,
      ((this.#size.bytes - this.#sizeBefore.bytes) * BATCH_KEYS) / BATCH_BYTES
    )
  }

  /** Reads the whole value, so it is charged to `budget`. */
  storedBytesAt(key: Bytes, budget = this.budget): number {
    const value = this.#store.get(key)
    budget.spend(1, value?.length ?? 0)
    return value === undefined ? ABSENT : bytesOf(key, value)
  }

  #bytesAt(key: Bytes): number {
    return this.written.get(key) ?? this.lookedUp?.get(key) ?? this.storedBytesAt(key)
  }

  /** The room that this write would take. */
  growthBy(key: Bytes, value: Bytes | null): number {
    return value === null ? 0 : Math.max(0, bytesOf(key, value) - Math.max(0, this.#bytesAt(key)))
  }

  write(key: Bytes, value: Bytes | null): void {
    const before = this.#bytesAt(key)
    if (value === null && before === ABSENT) return
    const after = value === null ? ABSENT : bytesOf(key, value)
    this.keys.push(key)
    this.values.push(value)
    this.replaced.push(before)
    this.written.set(key, after)
    resize(this.#size, before, after)
    this.#payloadBytes += key.length + (value?.length ?? 0)
  }

  get #addedBytes(): number {
    return this.#size.bytes - this.#sizeBefore.bytes + this.#intentGrowth
  }

  /** The room that it counts on. Whatever it adds beyond that is what may not be refused. */
  get claimedBytes(): number {
    return Math.floor(Math.min(this.#addedBytes, this.#tightest.room))
  }

  /** The name of a holder that has no room for `writes`. Writes that free room always fit. */
  lacksRoom({ keys, values }: Writes): string | undefined {
    const room = Math.max(0, this.#tightest.room - this.#addedBytes)
    let growth = 0
    for (let i = 0; i < keys.length; i++) {
      const value = values[i]
      if (value !== null) growth += bytesOf(keys[i], value)
    }
    if (growth > room) for (const key of new Set(keys)) growth -= Math.max(0, this.#bytesAt(key))
    return growth > room ? this.#tightest.name : undefined
  }

  get hasTxnRecords(): boolean {
    return this.txnRecords.size > 0 || !this.#replicas.txnRecords.isEmpty
  }

  txnRecord(id: string): TxnRecord | undefined {
    return this.txnRecords.has(id)
      ? (this.txnRecords.get(id) ?? undefined)
      : this.#replicas.txnRecords.get(id)
  }

  setTxnRecord(id: string, txnRecord: TxnRecord | null): void {
    this.#intentGrowth += growthOf(txnRecord) - growthOf(this.txnRecord(id))
    this.txnRecords.set(id, txnRecord)
    this.#payloadBytes += id.length + (txnRecord === null ? 0 : bytesOfTxnRecord(txnRecord))
  }

  intentAt(key: Bytes): Intent | undefined {
    const txnRecord = this.hasTxnRecords ? this.txnRecord(intentId(key)) : undefined
    return txnRecord?.kind === 'intent' ? txnRecord : undefined
  }

  /** In no order. */
  *intentsIn(range: Range): Generator<Intent> {
    for (const intent of this.#replicas.txnRecords.intentsIn(range)) {
      if (!this.txnRecords.has(intentId(intent.key))) yield intent
    }
    this.budget.spend(this.txnRecords.size / 32, 0)
    for (const txnRecord of this.txnRecords.values()) {
      if (txnRecord?.kind === 'intent' && contains(range, txnRecord.key)) yield txnRecord
    }
  }

  /**
   * What has become of a request before: `spent` if its client is done with it, `early` if it is in
   * this very batch or has no room for a receipt.
   */
  pastOf(ticket: Ticket): Receipt[] | 'spent' | 'early' {
    const { receipts } = this.#replicas
    if (receipts.isSpent(ticket)) return 'spent'
    const isInThisBatch = this.#tickets.has(`${ticket.session} ${ticket.n}`)
    return isInThisBatch || receipts.isFull(ticket) ? 'early' : receipts.of(ticket)
  }

  receipt({ session, n, floor }: Ticket, { low, high }: Range, ok = true): void {
    this.#tickets.add(`${session} ${n}`)
    this.#receipts.push({ session, n, floor, low, high, ok })
    this.#payloadBytes += bytesOfBounds({ low, high })
  }

  toBatch(): Batch {
    const { fenced, watchMs } = this
    return {
      seq: this.replica.seq + 1,
      keys: pack(this.keys),
      values: pack(this.values),
      size: this.#size,
      // The name of the transaction records on disk and on the wire.
      marks: [...this.txnRecords],
      receipts: this.#receipts,
      fenced,
      watchMs
    }
  }
}

/** Accounts for one entry going from `before` to `after` bytes, either of which may be `ABSENT`. */
export function resize(size: Size, before: number, after: number): void {
  size.keys += Number(after !== ABSENT) - Number(before !== ABSENT)
  size.bytes += Math.max(0, after) - Math.max(0, before)
}
