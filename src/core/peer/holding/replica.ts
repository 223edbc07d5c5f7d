import * as v from 'valibot'
import type { Bytes } from '../../../model/keys/bytes.js'
import { type Size, SizeShape } from '../../../model/layout/layout.js'
import { Amount, Count, Id, rangeFields } from '../../../model/layout/shapes.js'
import { ClocksShape } from '../../../model/protocol/batch.js'
import type { RecordWrite } from '../../runtime/store.js'
import { Clocks } from '../expiry/clocks.js'
import { record } from '../records.js'
import { History } from './history.js'

/**
 * The `seq` of a replica that lacks writes which it is known to have had: its disk has gone back in
 * time.
 */
export const BEHIND = -1

/** On disk, a replica is called a `piece`. */
export const REPLICA_PREFIX = 'piece/'
export const ReplicaShape = v.object({
  /** Names its records. New bounds make a new replica, with a new id. */
  id: Id,
  ...rangeFields,
  /** The version of the span that it belongs to. It follows no owner of another. */
  version: Count,
  /**
   * `holder`: the layout names this peer as owner or copy. `intake`, the stored word for receiving:
   * being copied here. `ready`: copied, and waiting for the outcome of the handover. `retired`: no
   * longer held, but kept so as to catch up.
   */
  role: v.picklist(['holder', 'intake', 'ready', 'retired']),
  /** The last batch applied, or `BEHIND`, which is also what a copy starts with as it arrives. */
  seq: Amount,
  /** What the store has of it. For a holder, that is the span's size as of batch `seq`. */
  size: SizeShape,
  /** False for a salvaged replica until its keys have been counted. */
  counted: v.boolean(),
  /** The journal has every batch from this one on. */
  journalFrom: Count,
  /** Whether a watch was following it, so that values are kept after a restart too. */
  watched: v.boolean(),
  /** What the journal has gained since it was last cut short. */
  noted: v.optional(SizeShape),
  /** Bytes of room that are kept for the next batch. */
  reserved: v.optional(Count),
  /** As they were when this was written. They go on from there after a restart. */
  clocks: ClocksShape
})
export type ReplicaRecord = v.InferOutput<typeof ReplicaShape>

/** What a peer has of one span. `ReplicaShape` explains the fields that are stored. */
export class Replica {
  readonly id: string
  readonly low: Bytes
  readonly high: Bytes | null
  version: number
  role: ReplicaRecord['role']
  seq: number
  size: Size
  counted: boolean
  journalFrom: number
  noted: Size
  reserved: number
  clocks = Clocks.NONE

  // The rest is lost in a restart, after which a replica counts as sealed until its span has a new
  // version.
  /**
   * A sealed holder takes no write, serves no read and grants no lease. Only a new version lifts
   * the seal.
   */
  sealed = false
  /**
   * The last lease that this copy granted: it has surely run out at `until`, and went to this `run`
   * of `owner`. The copy must not take over before then. `earlierRunUntil` is the same for an
   * earlier run of that owner, which may be alive still if its directory was copied.
   */
  lease = { until: 0, owner: '', run: '', earlierRunUntil: 0 }
  /** When the owner last sent a batch or got a lease, by the clock of `FailureDetector`. */
  ownerHeardAt = 0
  /** How much later than usual the owner said that its next beat may come. */
  ownerRestMs = 0
  /** The journal's entry for the last batch, and the bytes that it takes. */
  lastEntry: { seq: number; size: Size; keys: string; bytes: number } | undefined
  /** Until then batches keep their values in the history and the journal, for watches. */
  watchedUntil = 0
  /** When `reserved` lapses, if its batch has not come. */
  reservedUntil = 0
  /** While it is copied here, the bytes that it is expected to reach. */
  expectedBytes = 0
  history: History
  /** Whether the history was lost in a restart. */
  restarted = false

  constructor(stored: Omit<ReplicaRecord, 'watched'>) {
    this.id = stored.id
    this.low = stored.low
    this.high = stored.high
    this.version = stored.version
    this.role = stored.role
    this.seq = stored.seq
    this.size = stored.size
    this.counted = stored.counted
    this.journalFrom = stored.journalFrom
    this.noted = stored.noted ?? { keys: 0, bytes: 0 }
    this.reserved = stored.reserved ?? 0
    this.history = History.startingAt(stored, stored.seq)
  }

  /** The bytes that have yet to arrive, and for which room is kept. */
  get dueBytes(): number {
    return Math.max(0, this.expectedBytes - this.size.bytes)
  }

  toRecord(now: number): RecordWrite {
    const { id, low, high, version, role, seq, size, counted, journalFrom, noted, reserved } = this
    return record(REPLICA_PREFIX + id, {
      id,
      low,
      high,
      version,
      role,
      seq,
      size,
      counted,
      journalFrom,
      noted,
      reserved,
      clocks: this.clocks.pack(now),
      watched: this.watchedUntil > now
    } satisfies ReplicaRecord)
  }
}
