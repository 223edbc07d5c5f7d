import * as v from 'valibot'
import { SizeShape } from '../../../model/layout/layout.js'
import { Amount, Count, Id, rangeFields } from '../../../model/layout/shapes.js'
import { ClocksShape } from '../../../model/protocol/batch.js'
import { StoredFloorShape } from '../log/floors.js'
import { LastBatchShape } from './last-batch.js'

/** On disk, a replica is called a `piece`. */
export const REPLICA_PREFIX = 'piece/'

export const ReplicaShape = v.object({
  /** Names its record. New bounds make a new replica, with a new id. */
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
  /** False while `size` is a guess. */
  counted: v.boolean(),
  /**
   * Where its log starts. One that is `retired` is sure to have every change up to there, and its
   * log has what it is not sure of: a last batch that the other holders may never have got.
   */
  floors: v.array(StoredFloorShape),
  last: v.optional(LastBatchShape),
  /** Whether a watch was following it, so that values are kept after a restart too. */
  watched: v.boolean(),
  /** For how much longer, if that watch had a cursor. */
  watchMs: v.optional(Amount),
  /** Bytes of room that are kept for the next batch. */
  reserved: v.optional(Count),
  /** As they were when this was written. They go on from there after a restart. */
  clocks: ClocksShape
})
export type ReplicaRecord = v.InferOutput<typeof ReplicaShape>
