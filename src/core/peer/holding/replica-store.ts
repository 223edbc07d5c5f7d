// What a peer stores, whether as owner or as copy. Each span that it holds has a `Replica`. The
// log, the receipts and the transaction records are the whole peer's, so a split or a merge
// moves none of them. All that a batch changes on disk goes in one atomic write, and so do a new
// layout and the replicas that it changes.
import { LOG_MS, STEP_KEYS } from '../../../limits.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { compareKeys, overlaps, type Range, uncovered } from '../../../model/keys/range.js'
import { holds, type Layout, type Span, spanAt, spansWithin } from '../../../model/layout/layout.js'
import { NOTHING } from '../../../model/layout/span-changes.js'
import type { Batch } from '../../../model/protocol/batch.js'
import type { SpanMetadata } from '../../../model/protocol/cargo.js'
import { logBytesOf } from '../../runtime/environment.js'
import { NO_WRITES, type RecordWrite } from '../../runtime/store.js'
import type { Needs } from '../context.js'
import { indexWrites } from '../expiry/deadline-index.js'
import { LogRecords } from '../log/log-records.js'
import { Log, type Retention } from '../log/log.js'
import { readRecords, record } from '../records.js'
import { packChanges, unpackChanges } from './changes.js'
import { migrateJournals } from './migrate-journals.js'
import { RangeDeleter } from './range-deleter.js'
import { Receipts } from './receipts.js'
import { REPLICA_PREFIX, ReplicaShape } from './replica-record.js'
import { BEHIND, Replica } from './replica.js'
import { Room } from './room.js'
import { newReplica, type Peer, successorOf } from './succession.js'
import { TxnRecords } from './txn-records.js'

type Context = Needs<
  'accounts' | 'clock' | 'detector' | 'id' | 'life' | 'random' | 'stepKeys' | 'store' | 'view'
>

/**
 * All that a peer holds. Each replica has the bounds of a span in the peer's layout, on disk as in
 * memory.
 */
export class ReplicaStore {
  readonly txnRecords: TxnRecords
  readonly receipts: Receipts
  readonly deleter: RangeDeleter
  readonly room: Room
  readonly #context: Context
  readonly #logRecords = new LogRecords()
  readonly #peer: Peer
  /** By `low`. No two overlap. */
  #all = new Map<string, Replica>()

  constructor(context: Context, capacity = Infinity) {
    const { id, clock, random, store, accounts } = context
    this.#context = context
    this.#peer = { id, clock, random, logRecords: this.#logRecords }
    this.txnRecords = new TxnRecords(accounts.keeperOf('transactions'))
    this.receipts = new Receipts(clock, accounts.keeperOf('receipts'))
    this.deleter = new RangeDeleter(context, this.txnRecords)
    this.room = new Room(clock, {
      limit: capacity,
      freeBytes: () => store.freeBytes(),
      replicas: () => this.#all.values(),
      intentBytes: () => this.txnRecords.growth
    })
  }

  async load(): Promise<void> {
    const { store, clock } = this.#context
    const logRecords = this.#logRecords
    let log = await logRecords.load(store)
    if (await migrateJournals(store, logRecords)) log = await logRecords.load(store)
    for (const [, stored] of await readRecords(store, REPLICA_PREFIX, ReplicaShape)) {
      const own = Log.restore(logRecords, stored.floors, log.entries, clock.now())
      const replica = Replica.restore(stored, own, clock.now())
      this.room.keep(replica, stored.reserved ?? 0)
      this.#all.set(replica.low, replica)
    }
    for (const place of log.places) logRecords.release(place)
    await Promise.all([this.txnRecords.load(store), this.receipts.load(store), this.deleter.load()])
  }

  get all(): Replica[] {
    return [...this.#all.values()]
  }

  at({ low }: { low: string }): Replica | undefined {
    return this.#all.get(low)
  }

  /** Writes `records`, and with them the state of `replicas`. */
  save(replicas: Replica[], records: RecordWrite[] = [], writes = NO_WRITES): Promise<void> {
    const { store, clock } = this.#context
    for (const replica of replicas) {
      const state = replica.toRecord(clock.now(), this.room.reservedFor(replica))
      records.push(record(REPLICA_PREFIX + replica.id, state))
    }
    if (records.length > 0) this.#logRecords.deleteUnused(STEP_KEYS / 4, records)
    return store.write(writes, records)
  }

  /**
   * Applies the replica's next batch. Memory shows it at once, and the disk when this resolves. The
   * owner knows when the batch's clocks were read, so that its own lose no time.
   */
  apply(
    replica: Replica,
    batch: Batch,
    changes = unpackChanges(batch, this.txnRecords),
    readAt = this.#context.clock.now()
  ): Promise<void> {
    const records: RecordWrite[] = []
    const deletedKeys = replica.size.keys - batch.size.keys
    replica.apply(batch, changes, readAt, records)
    replica.log.trim(readAt, this.#retentionOf(replica))
    this.room.unreserve(replica)
    if (batch.clocks !== undefined) indexWrites(changes, batch.undated, records)
    this.txnRecords.apply(changes.txnRecords, records)
    for (const receipt of batch.receipts) this.receipts.add(receipt, records)
    const saved = this.save([replica], records, changes)
    this.deleter.noteDeletes(deletedKeys, changes.keys, batch)
    return saved
  }

  /** The replica's last batch once more, if that is batch `seq`. */
  async lastBatch(replica: Replica, seq: number): Promise<Batch | undefined> {
    const { store, clock } = this.#context
    await this.save([])
    const { last, size, clocks, watchedUntil } = replica
    const entry = replica.log.last
    if (last === undefined || entry?.seq !== seq) return undefined
    const { fenced, mark, restamped, lapses } = entry
    const keys = unpackKeys(entry.keys)
    const { receipts, undated } = last
    const values = keys.map(key => store.get(key) ?? null)
    for (const [at, value] of last.replaced) values[at] = value
    const txnRecords = new Map(last.txnRecords.map(id => [id, this.txnRecords.get(id) ?? null]))
    const now = clock.now()
    return {
      seq,
      size,
      ...packChanges({ keys, values, txnRecords }),
      receipts,
      fenced,
      mark,
      watchMs: Math.max(0, watchedUntil - now),
      ...(undated !== undefined && { clocks: clocks.read(now), undated, restamped, lapses })
    }
  }

  /** Makes an empty replica for a span that is about to be copied here. */
  beginCopy(span: Span): Replica {
    const replica = newReplica(this.#peer, span, { role: 'intake', seq: BEHIND, size: NOTHING })
    this.#all.set(replica.low, replica)
    return replica
  }

  /** Turns a replica whose keys have all arrived into a full copy. */
  finishCopy(replica: Replica, span: Span, metadata: SpanMetadata): Promise<void> {
    const now = this.#context.clock.now()
    const records: RecordWrite[] = []
    const log = Log.unpack(this.#logRecords, metadata.log, now, records)
    replica.complete(span.version, metadata, log, now)
    this.room.expectNoMore(replica)
    this.txnRecords.addAll(metadata.txnRecords, records)
    this.receipts.replace(replica, metadata.receipts, records)
    return this.save([replica], records)
  }

  /** Notes that a copy which trails has every change up to the batch `seq`, and maybe more. */
  confirmTrailing(replica: Replica, seq: number): Promise<void> {
    replica.confirm(seq, Log.startingAt(this.#logRecords, replica, seq))
    this.room.expectNoMore(replica)
    return this.save([replica])
  }

  markBehind(replica: Replica): Promise<void> {
    replica.fallBehind(Log.startingAt(this.#logRecords, replica, BEHIND))
    return this.save([replica])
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
    const { id, life, detector } = this.#context
    const before = this.all.sort((a, b) => compareKeys(a.low, b.low))
    const versions = new Map(before.map(replica => [replica, replica.version]))
    const known = new Set(before.flatMap(replica => spansWithin(layout, replica)))
    const spans = layout.spans.filter(span => known.has(span) || holds(span, id))
    const next = spans.flatMap(span => {
      const overlapping = before.filter(replica => overlaps(replica, span))
      return successorOf(this.#peer, span, overlapping, records) ?? []
    })
    for (const replica of before.filter(replica => !next.includes(replica))) {
      this.#erase(replica, uncovered(replica, next), records)
    }
    const changed = next.filter(replica => replica.version !== versions.get(replica))
    for (const { lease } of changed) lease.hearOwner(detector.now(), 0)
    this.#all = new Map(next.map(replica => [replica.low, replica]))
    life.spawn(this.save(changed, records))
    this.deleter.start()
  }

  #erase(replica: Replica, unwanted: Range[], records: RecordWrite[]): void {
    records.push([REPLICA_PREFIX + replica.id, null])
    replica.log.close()
    for (const range of unwanted) this.deleter.add(range, records)
  }

  #retentionOf(replica: Replica): Retention {
    const { view, clock, id } = this.#context
    const { owner, away } = spanAt(view.layout, replica.low)
    const bytes = logBytesOf(this.#context)
    if (away.length > 0) return { bytes: 2 * bytes, ms: Infinity }
    if (replica.keepsLogAt(clock.now())) return { bytes, ms: LOG_MS, isLasting: true }
    // A copy of a span that nobody watches needs less: it matters only to the transactions under
    // way when it becomes the owner.
    const isRead = owner === id || replica.watchedUntil > clock.now()
    return { bytes: isRead ? bytes : bytes / 8, ms: LOG_MS }
  }

  tick(): void {
    const now = this.#context.clock.now()
    for (const { log } of this.#all.values()) log.trimValues(now)
    const stale = this.all.filter(replica => {
      return replica.role === 'holder' && replica.log.isStale(now, this.#retentionOf(replica))
    })
    for (const replica of stale) replica.log.trim(now, this.#retentionOf(replica))
    const records: RecordWrite[] = []
    this.receipts.expire(records)
    this.#logRecords.deleteUnused(STEP_KEYS, records)
    if (stale.length + records.length > 0) this.#context.life.spawn(this.save(stale, records))
  }
}
