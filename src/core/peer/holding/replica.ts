import { assert } from '../../../errors.js'
import { LOG_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { pack } from '../../../model/keys/packed.js'
import type { Size } from '../../../model/layout/layout.js'
import type { Batch } from '../../../model/protocol/batch.js'
import type { SpanMetadata } from '../../../model/protocol/cargo.js'
import type { RecordWrite } from '../../runtime/store.js'
import { Clocks } from '../expiry/clocks.js'
import type { Log } from '../log/log.js'
import type { Changes } from './changes.js'
import { type LastBatch, remainsOf } from './last-batch.js'
import { Lease } from './lease.js'
import type { ReplicaRecord } from './replica-record.js'

/**
 * The `seq` of a replica that lacks writes which it is known to have had: its disk has gone back in
 * time.
 */
export const BEHIND = -1

type Role = ReplicaRecord['role']

export interface ReplicaState extends Omit<
  ReplicaRecord,
  'floors' | 'watched' | 'watchMs' | 'clocks'
> {
  log: Log
  clocks?: Clocks
  watchedUntil?: number
}

/**
 * What a peer has of one span. `ReplicaShape` explains what is stored. It changes only by the steps
 * below, each of which asserts what it relies on. `ReplicaStore` saves what they have changed.
 */
export class Replica {
  readonly id: string
  readonly low: Bytes
  readonly high: Bytes | null
  readonly lease = new Lease()
  #version: number
  #role: Role
  #seq: number
  #size: Size
  #isCounted: boolean
  #log: Log
  #last: LastBatch | undefined
  #clocks: Clocks
  #watchedUntil: number
  #isSealed = false
  #hasLostValues = false

  constructor(state: ReplicaState) {
    this.id = state.id
    this.low = state.low
    this.high = state.high
    this.#version = state.version
    this.#role = state.role
    this.#seq = state.seq
    this.#size = state.size
    this.#isCounted = state.counted
    this.#log = state.log
    this.#last = state.last
    this.#clocks = state.clocks ?? Clocks.NONE
    this.#watchedUntil = state.watchedUntil ?? 0
  }

  /** After a restart, which has lost all that is not in `stored`. */
  static restore(stored: ReplicaRecord, log: Log, now: number): Replica {
    const clocks = new Clocks(stored.clocks, now)
    const watchedUntil = stored.watched ? now + (stored.watchMs ?? LOG_MS) : 0
    const replica = new Replica({ ...stored, log, clocks, watchedUntil })
    // It may have been sealed for a proposal that can still be decided, and seals are not stored.
    replica.#isSealed = true
    replica.#hasLostValues = stored.watched
    // It may have granted a lease just before it stopped.
    replica.lease.grant('', '', now)
    return replica
  }

  get version(): number {
    return this.#version
  }

  get role(): Role {
    return this.#role
  }

  get seq(): number {
    return this.#seq
  }

  get size(): Readonly<Size> {
    return this.#size
  }

  get isCounted(): boolean {
    return this.#isCounted
  }

  get log(): Log {
    return this.#log
  }

  /** Undefined if no other holder can lack batch `seq`. */
  get last(): LastBatch | undefined {
    return this.#last
  }

  /**
   * The last batch that it knows to have reached every holder: only one is ever in flight. Once it
   * is retired, the floors of its log say that.
   */
  get sureSeq(): number {
    if (this.#role === 'retired') return BEHIND
    return this.#last === undefined ? this.#seq : this.#seq - 1
  }

  get clocks(): Clocks {
    return this.#clocks
  }

  /** Until then the log keeps the values of new batches, for watches. */
  get watchedUntil(): number {
    return this.#watchedUntil
  }

  /** Whether a watch with a cursor may come back for its log. */
  keepsLogAt(now: number): boolean {
    return this.#watchedUntil - now > 2 * LOG_MS
  }

  /** Whether values that a watch may need went with a restart. */
  get hasLostValues(): boolean {
    return this.#hasLostValues
  }

  /** A sealed holder takes no write, serves no read and grants no lease. */
  get isSealed(): boolean {
    return this.#isSealed
  }

  /** Only a new version lifts the seal. */
  seal(): void {
    this.#isSealed = true
  }

  /** Follows its span to a new version, as one of the holders. */
  hold(version: number): void {
    assert(version > this.#version, 'the version of a span only rises')
    assert(this.#role === 'holder' || this.#role === 'ready', 'only a whole copy becomes a holder')
    this.#version = version
    this.#role = 'holder'
    this.#isSealed = false
  }

  /** Follows its span to a new version, as a former holder that is away. */
  retire(version: number): void {
    assert(version > this.#version, 'the version of a span only rises')
    assert(this.#seq !== BEHIND, 'a replica that is kept knows how far it has got')
    this.#log.startAfter(this.sureSeq)
    this.#version = version
    this.#role = 'retired'
    this.#last = undefined
  }

  /** The clocks of `batch` were read at the time `readAt` of this peer's. */
  apply(batch: Batch, changes: Changes, readAt: number, records: RecordWrite[]): void {
    const { seq, size, keys, fenced, mark, restamped, lapses } = batch
    assert(this.#role === 'holder' && this.#isCounted, 'only a whole holder takes a batch')
    assert(this.#seq !== BEHIND && seq === this.#seq + 1, 'batches are applied in order')
    assert(size.keys >= 0 && size.bytes >= 0, 'a span has no less than nothing')
    const isWatched = batch.watchMs > 0
    let values = isWatched ? batch.values : null
    if (isWatched && batch.txns !== undefined) values = pack(changes.values)
    const { low, high } = this
    this.#seq = seq
    this.#size = size
    this.#clocks = new Clocks(batch.clocks, readAt)
    this.#watchedUntil = readAt + batch.watchMs
    this.#last = remainsOf(batch, [...changes.txnRecords.keys()], isWatched ? changes : undefined)
    const entry = { low, high, seq, keys, values, fenced, mark, restamped, lapses }
    this.#log.append(entry, readAt, records)
  }

  /** Counts what a chunk of a transfer adds to the store. */
  receive(growth: Size): void {
    assert(this.#role === 'intake' || this.#role === 'retired', 'a holder takes no chunk')
    assert(this.#isCounted, 'a copy is counted before it grows')
    this.#size = { keys: this.#size.keys + growth.keys, bytes: this.#size.bytes + growth.bytes }
  }

  /** A copy that trails now has every change up to the batch at which `log` starts. */
  confirm(seq: number, log: Log): void {
    assert(this.#role === 'intake' || this.#role === 'retired', 'a holder does not trail')
    this.#role = 'retired'
    this.#seq = seq
    this.#replaceLog(log)
  }

  /** All of its keys have arrived. */
  complete(version: number, metadata: SpanMetadata, log: Log, now: number): void {
    assert(this.#role === 'intake' || this.#role === 'retired', 'a copy is completed once')
    this.#version = version
    this.#role = 'ready'
    this.#seq = metadata.seq
    this.#clocks = new Clocks(metadata.clocks, now)
    this.#watchedUntil = now + metadata.watchMs
    this.#replaceLog(log)
  }

  /** Notes for good that it lacks writes which it once had. */
  fallBehind(emptyLog: Log): void {
    this.#seq = BEHIND
    this.#replaceLog(emptyLog)
  }

  /** Replaces the guess by what was found in the store. */
  count(size: Size, clocks: Clocks): void {
    assert(!this.#isCounted, 'accounts that are kept are never set to what is found')
    this.#size = size
    this.#clocks = clocks
    this.#isCounted = true
  }

  /** Takes the time from a holder whose last batch is `seq`, where that is later. */
  catchClocksUp(other: Clocks, seq: number, now: number): void {
    assert(seq === this.#seq, 'a holder that lacks a batch may be fast for its deadlines')
    this.#clocks = this.#clocks.caughtUpWith(other, now)
  }

  recallValues(log: SpanMetadata['log']): void {
    this.#log.takeValuesFrom(log)
    this.#hasLostValues = false
  }

  #replaceLog(log: Log): void {
    this.#log.close()
    this.#log = log
    this.#last = undefined
  }

  toRecord(now: number, reserved: number): ReplicaRecord {
    const { id, low, high, version, role, seq, size, last } = this
    return {
      id,
      low,
      high,
      version,
      role,
      seq,
      size,
      counted: this.#isCounted,
      floors: [...this.#log.floors],
      last,
      watched: this.#watchedUntil > now,
      watchMs: this.keepsLogAt(now) ? Math.floor(this.#watchedUntil - now) : undefined,
      reserved,
      clocks: this.#clocks.pack(now)
    }
  }
}
