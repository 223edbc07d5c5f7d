import { BATCH_BYTES, BATCH_KEYS, KEY_BYTE_WEIGHT, STEPS_PER_BATCH } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOfBounds, contains, type Range } from '../../../model/keys/range.js'
import { bytesOf } from '../../../model/keys/spaces.js'
import { isTimed, KEPT_TIME, timeOf, withoutTime, withTime } from '../../../model/keys/timed.js'
import type { Size } from '../../../model/layout/layout.js'
import type { Batch, Intent, TxnRecord, Receipt, Ticket } from '../../../model/protocol/batch.js'
import { Budget } from '../../runtime/budget.js'
import { sizeOfWrites, type Store, type Writes } from '../../runtime/store.js'
import { markOf } from '../../../model/protocol/log.js'
import type { Needs } from '../context.js'
import { BatchClocks } from '../expiry/batch-clocks.js'
import { readingFor } from '../expiry/clocks.js'
import { Deadlines } from '../expiry/deadlines.js'
import { packChanges } from '../holding/changes.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import type { Replica } from '../holding/replica.js'
import { bytesOfTxnRecord, growthOf, intentId, type TxnRecords } from '../holding/txn-records.js'
import { ABSENT, type Footprint, footprintOf, NO_ENTRY, resize } from './footprint.js'

type Context = Needs<'clock' | 'run' | 'stepKeys' | 'store'>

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
  /** The value that each key written here ends up with. */
  readonly written = new Map<Bytes, Bytes | null>()
  /** The transaction records that it sets, by id. `null` removes one. */
  readonly txnRecords = new Map<string, TxnRecord | null>()
  /** The transactions that it gives up for dead, so that their commits are refused. */
  readonly fenced: string[] = []
  /**
   * Keys that a plain write is waiting for. No new intent may take them, or it might wait for ever.
   */
  readonly awaited = new Set<Bytes>()
  /** The same from the batch before, since those writes may come later in this one. */
  awaitedBefore: ReadonlySet<Bytes> | undefined
  /** The work of putting it together. */
  readonly budget: Budget
  /** For how much longer the holders are to keep values for watches. */
  watchMs: number
  /** The stored entries that were looked up ahead. */
  lookedUp: ReadonlyMap<Bytes, Footprint> | undefined
  readonly clocks: BatchClocks
  readonly deadlines: Deadlines
  readonly #mark: number
  readonly #store: Store
  readonly #replicas: ReplicaStore
  readonly #fullBytes: number
  readonly #tightest: { name: string; room: number }
  readonly #receipts: Receipt[] = []
  /** The writes whose values every holder has, in an intent. */
  readonly #resolved: number[] = []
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
    tightest: { name: string; room: number },
    fullBytes = BATCH_BYTES
  ) {
    this.#fullBytes = fullBytes
    this.budget = new Budget(context, STEPS_PER_BATCH)
    this.#store = context.store
    this.#mark = markOf(context.run)
    this.#replicas = replicas
    this.replica = replica
    this.clocks = new BatchClocks(context.clock, replica, replica.clocks)
    this.deadlines = new Deadlines(this.clocks.readings, key => this.intentAt(key) !== undefined)
    this.#tightest = tightest
    this.#size = { ...replica.size }
    this.#sizeBefore = { ...replica.size }
    this.watchMs = Math.max(0, Math.floor(replica.watchedUntil - context.clock.now()))
  }

  /** From 1 on, it takes no further command. */
  get fullness(): number {
    const items = Math.max(
      this.keys.length + this.txnRecords.size,
      this.#receipts.length,
      this.fenced.length
    )
    const bytes = this.#payloadBytes / this.#fullBytes
    return Math.max(items / BATCH_KEYS, bytes, this.budget.spentShare)
  }

  get payloadBytes(): number {
    return this.#payloadBytes
  }

  hasRoomFor(bytes: number): boolean {
    return this.#payloadBytes + bytes <= this.#fullBytes
  }

  isAwaited(key: Bytes): boolean {
    return this.awaited.has(key) || this.awaitedBefore?.has(key) === true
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
  storedAt(key: Bytes, budget = this.budget): Footprint {
    const value = this.#store.get(key) ?? null
    budget.spend(1, value?.length ?? 0)
    return footprintOf(key, value)
  }

  #entryAt(key: Bytes): Footprint {
    const value = this.written.get(key)
    if (value !== undefined) return footprintOf(key, value)
    return this.lookedUp?.get(key) ?? this.storedAt(key)
  }

  #bytesAt(key: Bytes): number {
    return this.#entryAt(key).bytes
  }

  /** The length of the value as it is stored, or `ABSENT`. */
  valueBytesAt(key: Bytes): number {
    const bytes = this.#bytesAt(key)
    return bytes === ABSENT ? ABSENT : bytes - bytesOf(key, '')
  }

  /** As it is stored; null if there is none. One that is longer than `most` need not be read. */
  valueAt(key: Bytes, most: number): Bytes | null | undefined {
    const written = this.written.get(key)
    if (written !== undefined) return written
    const { bytes = 0 } = this.lookedUp?.get(key) ?? {}
    if (bytes === ABSENT) return null
    if (bytes > bytesOf(key, '') + most) return undefined
    this.budget.spend(1, bytes)
    return this.#store.get(key) ?? null
  }

  /** The room that this write would take. */
  growthBy(key: Bytes, value: Bytes | null): number {
    return value === null ? 0 : Math.max(0, bytesOf(key, value) - Math.max(0, this.#bytesAt(key)))
  }

  /** The time in a value that expires is its ttl, which starts now. */
  write(key: Bytes, value: Bytes | null): void {
    if (value !== null && timeOf(value) === KEPT_TIME) this.#replace(key, withoutTime(value))
    else this.store(key, value === null ? null : this.clocks.stamp(key, value))
  }

  /** The key keeps its deadline. */
  #replace(key: Bytes, bytes: Bytes): void {
    const { deadline } = this.#entryAt(key)
    this.store(key, withTime(bytes, deadline === Infinity ? undefined : deadline))
    // The sweeper may have gone past it, because of an intent.
    if (this.deadlines.leftMs(key, deadline) <= 0) this.store(key, null)
  }

  /** Writes the value of an intent whose transaction has committed. */
  commit(intent: Intent): void {
    const { key, value } = intent
    this.write(key, value)
    const isAtHolders = value !== null && !isTimed(value) && !this.txnRecords.has(intentId(key))
    if (isAtHolders) this.#resolved.push(this.keys.length - 1)
  }

  /** The time in a value that expires is its deadline. */
  store(key: Bytes, value: Bytes | null): void {
    const before = this.#entryAt(key)
    // Reads have found it gone, so a watch is told of that first.
    const isOwedDelete = value !== null && this.deadlines.hasLapsed(key, before.deadline)
    if (isOwedDelete) this.#add(key, null, before)
    this.#add(key, value, isOwedDelete ? NO_ENTRY : before)
  }

  /** As `write`, of the value that the key has. It has to come before all other writes. */
  restamp(key: Bytes, value: Bytes): void {
    this.#add(key, this.clocks.stamp(key, value), this.#entryAt(key))
    this.clocks.restamped++
  }

  /** Gives every holder what the owner has under a key. It has to come before all other writes. */
  repeat(key: Bytes, value: Bytes | null): void {
    this.#push(key, value, footprintOf(key, value).bytes)
    this.clocks.restamped++
  }

  /** Stores what the owner should have had all along, and the accounts have counted. */
  correct(key: Bytes, value: Bytes | null): void {
    const counted = footprintOf(key, value)
    const hasClock = readingFor(this.clocks.readings, key) !== undefined
    // The sweeper has gone past it, and found no key.
    const isOver =
      isTimed(value) && (!hasClock || this.deadlines.leftMs(key, counted.deadline) <= 0)
    if (isOver) this.#add(key, null, counted)
    else this.#push(key, value, counted.bytes)
  }

  /** True if it deletes the key. */
  expireIfDue(key: Bytes): boolean {
    if (this.clocks.readings.length === 0) return false
    const entry = this.#entryAt(key)
    const isDue = this.deadlines.isDue(key, entry.deadline)
    if (isDue) this.#add(key, null, entry)
    return isDue
  }

  /** Deletes the key if it counts as deleted already. An intent would otherwise bring it back. */
  expireIfLapsed(key: Bytes): void {
    if (!this.deadlines.mayHide) return
    const entry = this.#entryAt(key)
    if (this.deadlines.hasLapsed(key, entry.deadline)) this.#add(key, null, entry)
  }

  #add(key: Bytes, value: Bytes | null, { bytes: before, deadline }: Footprint): void {
    if (value === null && before === ABSENT) return
    if (deadline !== Infinity) this.clocks.undated.push([this.keys.length, deadline])
    this.#push(key, value, before)
  }

  #push(key: Bytes, value: Bytes | null, before: number): void {
    this.keys.push(key)
    this.values.push(value)
    this.replaced.push(before)
    this.written.set(key, value)
    resize(this.#size, before, value === null ? ABSENT : bytesOf(key, value))
    this.#payloadBytes += key.length + (value?.length ?? 0)
    this.budget.spend(0, KEY_BYTE_WEIGHT * key.length)
  }

  get #addedBytes(): number {
    return this.#size.bytes - this.#sizeBefore.bytes + this.#intentGrowth
  }

  /** The room that it counts on. Whatever it adds beyond that is what may not be refused. */
  get claimedBytes(): number {
    return Math.floor(Math.max(0, Math.min(this.#addedBytes, this.#tightest.room)))
  }

  /** The bytes that it may still add. */
  get room(): number {
    return Math.max(0, this.#tightest.room - this.#addedBytes)
  }

  /** The name of a holder that has no room for `writes`. Writes that free room always fit. */
  lacksRoom(writes: Writes): string | undefined {
    const { room } = this
    let growth = sizeOfWrites(writes).bytes
    if (growth > room)
      for (const key of new Set(writes.keys)) growth -= Math.max(0, this.#bytesAt(key))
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
    this.budget.spend(0, KEY_BYTE_WEIGHT * id.length)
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

  receipt(
    { session, n, floor }: Ticket,
    { low, high }: Range,
    ok = true,
    results?: Receipt['results']
  ): void {
    this.#tickets.add(`${session} ${n}`)
    this.#receipts.push({ session, n, floor, low, high, ok, ...(results && { results }) })
    this.#payloadBytes += bytesOfBounds({ low, high })
  }

  toBatch(): Batch {
    const { fenced, watchMs } = this
    return {
      seq: this.replica.seq + 1,
      size: this.#size,
      receipts: this.#receipts,
      fenced,
      watchMs,
      mark: this.#mark,
      ...packChanges(this, this.#resolved),
      ...this.clocks.fields
    }
  }
}
