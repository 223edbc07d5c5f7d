// What a peer stores, whether as owner or as copy. Each span that it holds has a `Replica`, with a
// journal on disk and a history in memory. Receipts and transaction records are kept for the peer
// as a whole, so a split or a merge moves none of them. All that a batch changes on disk goes in
// one atomic write, and so do a new layout and the replicas that it changes.
import {
  COPY_HISTORY_BYTES,
  HISTORY_BYTES,
  HISTORY_MS,
  LEASE_MARGIN,
  LEASE_MS,
  RESERVATION_MS
} from '../../../limits.js'
import { overlaps, type Range, sameBounds, uncovered } from '../../../model/keys/range.js'
import {
  holds,
  type Layout,
  type Size,
  type Span,
  spanAt,
  spansWithin
} from '../../../model/layout/layout.js'
import { NOTHING } from '../../../model/layout/span-changes.js'
import type { Batch, SpanMetadata } from '../../../model/protocol/batch.js'
import { randomId } from '../../runtime/clock.js'
import { NO_WRITES, type RecordWrite, unpackWrites } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { Clocks } from '../expiry/clocks.js'
import { indexWrites } from '../expiry/deadline-index.js'
import { readRecords } from '../records.js'
import { History } from './history.js'
import { addToJournal, appendToJournal, eraseJournal } from './journal.js'
import { RangeDeleter } from './range-deleter.js'
import { Receipts } from './receipts.js'
import { BEHIND, Replica, REPLICA_PREFIX, type ReplicaRecord, ReplicaShape } from './replica.js'
import { TxnRecords } from './txn-records.js'

/**
 * All that a peer holds. Each replica has the bounds of a span in the peer's layout, on disk as in
 * memory.
 */
export class ReplicaStore {
  readonly txnRecords = new TxnRecords()
  readonly receipts: Receipts
  readonly deleter: RangeDeleter
  readonly #context: Context
  /** The limit that the peer was given. `capacity` minds the disk as well. */
  readonly #capacity: number
  /** By `low`. No two overlap. */
  #all = new Map<string, Replica>()

  constructor(context: Context, capacity: number | undefined) {
    this.#context = context
    this.#capacity = capacity ?? Infinity
    this.receipts = new Receipts(context.clock)
    this.deleter = new RangeDeleter(context, this.txnRecords)
  }

  async load(): Promise<void> {
    const { store, clock } = this.#context
    for (const [, stored] of await readRecords(store, REPLICA_PREFIX, ReplicaShape)) {
      const replica = new Replica(stored)
      // It may have been sealed for a proposal that can still be decided, and seals are not stored.
      replica.sealed = true
      replica.restarted = true
      replica.clocks = new Clocks(stored.clocks, clock.now())
      replica.reservedUntil = clock.now() + RESERVATION_MS
      // It may have granted a lease just before it stopped.
      replica.lease.until = clock.now() + LEASE_MS * LEASE_MARGIN
      replica.watchedUntil = stored.watched ? clock.now() + HISTORY_MS : 0
      this.#all.set(replica.low, replica)
    }
    await Promise.all([this.txnRecords.load(store), this.receipts.load(store), this.deleter.load()])
  }

  get all(): Replica[] {
    return [...this.#all.values()]
  }

  at({ low }: { low: string }): Replica | undefined {
    return this.#all.get(low)
  }

  get storedBytes(): number {
    let bytes = 0
    for (const replica of this.#all.values()) bytes += replica.size.bytes + replica.dueBytes
    return bytes
  }

  /** Bytes that it can still take. */
  get room(): number {
    let reserved = this.txnRecords.growth
    for (const replica of this.#all.values()) reserved += replica.reserved
    return Math.max(0, this.capacity - this.storedBytes - reserved)
  }

  get capacity(): number {
    // What is due counts as stored, but has not taken its part of the disk yet.
    let free = this.#context.store.freeBytes()
    for (const replica of this.#all.values()) free -= replica.dueBytes
    return Math.min(this.#capacity, this.storedBytes + Math.max(0, free))
  }

  /** Keeps `bytes` for the next batch of `replica`, or returns the lesser room that there is. */
  reserve(replica: Replica, bytes: number): number {
    const room = Math.floor(this.room + replica.reserved)
    if (bytes > room) return room
    replica.reserved = Math.max(replica.reserved, bytes)
    replica.reservedUntil = this.#context.clock.now() + RESERVATION_MS
    return bytes
  }

  /** Takes room for a replica that is being copied here to reach `bytes`, if there is enough. */
  expect(replica: Replica, bytes: number): boolean {
    if (bytes - replica.size.bytes - replica.dueBytes > this.room) return false
    replica.expectedBytes = bytes
    return true
  }

  /**
   * Counts what a chunk adds to it, if there is room. A copy can outgrow its span, since it keeps
   * the keys that were deleted there until it is told.
   */
  receive(replica: Replica, growth: Size): boolean {
    if (growth.bytes - replica.dueBytes > this.room) return false
    const { keys, bytes } = replica.size
    // An earlier release did not keep the size of a copy exact. `Receiver` finds that out.
    replica.size = {
      keys: Math.max(0, keys + growth.keys),
      bytes: Math.max(0, bytes + growth.bytes)
    }
    return true
  }

  /** Writes `records`, and with them the state of `replicas`. */
  save(all: Replica[], records: RecordWrite[] = [], writes = NO_WRITES): Promise<void> {
    const { store, clock } = this.#context
    for (const replica of all) records.push(replica.toRecord(clock.now()))
    return store.write(writes, records)
  }

  /**
   * Applies the replica's next batch. Memory shows it at once, and the disk when this resolves. The
   * owner knows when the batch's clocks were read, so that its own lose no time.
   */
  apply(
    replica: Replica,
    batch: Batch,
    writes = unpackWrites(batch),
    readAt?: number
  ): Promise<void> {
    const now = this.#context.clock.now()
    const records: RecordWrite[] = []
    const span = spanAt(this.#context.view.layout, replica.low)
    const historyBytes =
      span.owner === this.#context.id || batch.watchMs > 0 ? HISTORY_BYTES : COPY_HISTORY_BYTES
    const deletedKeys = replica.size.keys - batch.size.keys
    replica.seq = batch.seq
    replica.size = batch.size
    replica.reserved = 0
    replica.watchedUntil = now + batch.watchMs
    replica.clocks = new Clocks(batch.clocks, readAt ?? now)
    if (batch.clocks !== undefined) indexWrites(writes, batch.undated, records)
    const { low, high } = replica
    const { seq, keys, fenced, restamped, lapses } = batch
    const values = batch.watchMs > 0 ? batch.values : null
    replica.history.add(
      { low, high, seq, keys, values, fenced, restamped, lapses },
      now,
      historyBytes
    )
    for (const [id, txnRecord] of batch.marks) this.txnRecords.set(id, txnRecord, records)
    for (const receipt of batch.receipts) this.receipts.add(receipt, records)
    appendToJournal(replica, batch, writes.keys.length, span.away.length > 0, records)
    const saved = this.save([replica], records, writes)
    this.deleter.noteDeletes(deletedKeys, writes.keys, batch)
    return saved
  }

  /** Makes an empty replica for a span that is about to be copied here. */
  beginCopy(span: Span, bytes: number): Replica {
    const replica = this.#create(span, { role: 'intake', seq: BEHIND, size: NOTHING })
    replica.expectedBytes = bytes
    this.#all.set(replica.low, replica)
    return replica
  }

  /** Turns a replica whose keys have all arrived into a full copy. */
  finishCopy(replica: Replica, span: Span, metadata: SpanMetadata): Promise<void> {
    const now = this.#context.clock.now()
    const records: RecordWrite[] = []
    eraseJournal(replica, records)
    for (const entry of metadata.journal.entries) addToJournal(replica, entry, records)
    this.txnRecords.addAll(metadata.txnRecords, records)
    this.receipts.replace(replica, metadata.receipts, records)
    replica.role = 'ready'
    replica.version = span.version
    replica.seq = metadata.seq
    replica.expectedBytes = 0
    replica.counted = true
    replica.journalFrom = metadata.journal.from
    replica.watchedUntil = now + metadata.watchMs
    replica.clocks = new Clocks(metadata.clocks, now)
    replica.history =
      metadata.history === null
        ? History.startingAt(replica, replica.seq)
        : History.unpack(metadata.history, now)
    return this.save([replica], records)
  }

  /** Notes that a copy which trails has every change up to the batch `seq`, and maybe more. */
  confirmTrailing(replica: Replica, seq: number): Promise<void> {
    const records: RecordWrite[] = []
    eraseJournal(replica, records)
    replica.role = 'retired'
    replica.seq = replica.journalFrom = seq
    replica.expectedBytes = 0
    return this.save([replica], records)
  }

  /** Notes for good that a replica lacks writes which it once had. */
  markBehind(replica: Replica): Promise<void> {
    const records: RecordWrite[] = []
    eraseJournal(replica, records)
    replica.seq = BEHIND
    return this.save([replica], records)
  }

  /** Gives up a replica and its keys. */
  discard(replica: Replica): void {
    const records: RecordWrite[] = []
    this.#all.delete(replica.low)
    this.#erase(replica, [replica], records)
    this.#context.life.spawn(this.save([], records))
    this.deleter.start()
  }

  /** Brings the replicas in line with a new layout, in one write with `records`. */
  adopt(layout: Layout, records: RecordWrite[]): void {
    const before = this.all
    const changed: Replica[] = []
    const { id } = this.#context
    const known = new Set(before.flatMap(replica => spansWithin(layout, replica)))
    const spans = layout.spans.filter(span => known.has(span) || holds(span, id))
    const next = spans.flatMap(span => {
      const overlapping = before.filter(replica => overlaps(replica, span))
      return this.#replicaFor(span, overlapping, changed) ?? []
    })
    for (const replica of before.filter(replica => !next.includes(replica))) {
      this.#erase(replica, uncovered(replica, next), records)
    }
    this.#all = new Map(next.map(replica => [replica.low, replica]))
    this.#context.life.spawn(this.save(changed, records))
    this.deleter.start()
  }

  #erase(replica: Replica, unwanted: Range[], records: RecordWrite[]): void {
    records.push([REPLICA_PREFIX + replica.id, null])
    eraseJournal(replica, records)
    for (const range of unwanted) this.deleter.add(range, records)
  }

  /** What becomes of the replicas that overlap `span`. */
  #replicaFor(span: Span, overlapping: Replica[], changed: Replica[]): Replica | undefined {
    const { id, detector } = this.#context
    const same = overlapping.find(replica => sameBounds(replica, span))
    // This keeps a receiver's keys until it has learnt the outcome of the handover.
    if (same?.version === span.version) return same
    // One that stopped before the span's base has missed batches that no journal can supply.
    const current = same !== undefined && same.seq >= span.base.seq ? same : undefined
    let replica: Replica
    if (holds(span, id)) {
      const isKept = current !== undefined && current.role !== 'retired'
      replica = isKept ? current : this.#derive(span, overlapping)
      replica.role = 'holder'
    } else if (current !== undefined && span.away.includes(id)) {
      replica = current
      replica.role = 'retired'
    } else {
      return undefined
    }
    replica.version = span.version
    replica.sealed = false
    replica.ownerHeardAt = detector.now()
    replica.ownerRestMs = 0
    changed.push(replica)
    return replica
  }

  /**
   * The replica for a span with new bounds. Every holder was aligned when they were set, so each
   * must have what the base says.
   */
  #derive(span: Span, overlapping: Replica[]): Replica {
    const { base } = span
    if (base.salvager === this.#context.id) {
      const salvaged = this.#create(span, {
        role: 'holder',
        seq: base.seq,
        size: NOTHING,
        counted: false
      })
      salvaged.clocks = Clocks.inherit(overlapping, span, this.#context.clock.now())
      return salvaged
    }
    const parents = overlapping
      .filter(replica => replica.role === 'holder' || replica.role === 'ready')
      .sort((a, b) => (a.low < b.low ? -1 : 1))
    const isWhole = uncovered(span, parents).length === 0
    const differsFromBase =
      parents.length !== base.parents.length ||
      parents.some((parent, i) => parent.seq !== base.parents[i])
    if (!isWhole || differsFromBase) {
      return this.#create(span, { role: 'holder', seq: BEHIND, size: NOTHING })
    }
    const size = { keys: base.keys, bytes: base.bytes }
    const replica = this.#create(span, { role: 'holder', seq: base.seq, size })
    const histories = parents.map(parent => parent.history)
    replica.history = History.inherit(histories, span, base.seq, this.#context.clock.now())
    replica.clocks = Clocks.inherit(parents, span, this.#context.clock.now())
    replica.watchedUntil = Math.max(...parents.map(parent => parent.watchedUntil))
    replica.lease = parents
      .map(parent => parent.lease)
      .reduce((a, b) => (a.until > b.until ? a : b))
    return replica
  }

  #create(
    { low, high, version }: Span,
    state: Pick<ReplicaRecord, 'role' | 'seq' | 'size'> & { counted?: boolean }
  ): Replica {
    return new Replica({
      id: randomId(this.#context.random),
      low,
      high,
      version,
      journalFrom: Math.max(0, state.seq),
      counted: true,
      ...state
    })
  }

  tick(): void {
    const records: RecordWrite[] = []
    this.receipts.expire(records)
    if (records.length > 0) this.#context.life.spawn(this.save([], records))
    const now = this.#context.clock.now()
    for (const replica of this.#all.values()) {
      replica.history.trim(now)
      if (now > replica.reservedUntil) replica.reserved = 0
    }
  }
}
