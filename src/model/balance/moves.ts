import type { Traits } from '../layout/traits.js'

export type Unit = 'keys' | 'bytes' | 'work'

/** Each key a second counts as so many bytes, but the work on one key for no more than so much. */
interface Mix {
  bytesPerWork: number
  mostWork: number
}

/** What the amounts of a plan count. With a `mix`, that is bytes and work together. */
export interface Measure {
  unit: Unit
  mix?: Mix
}

/** The work on one key, and on all the keys below it in the same range. */
export interface BusyKey {
  work: number
  below: number
}

/** One peer as the planner sees it. Peers come in key order; for copies, the ends wrap round. */
export interface PeerLoad extends Traits {
  /** What it owns. */
  keys: number
  bytes: number
  /** Keys requested each second, and the part of that which falls on its one busiest key. */
  work: number
  hottest: number
  /**
   * Its few busiest keys. Without them, the one busiest is taken to be in the middle of its work.
   */
  busyKeys?: readonly BusyKey[]
  /** The bytes of its largest entry, if that is known to be far above its average. */
  largest?: number
  /** Bytes that it holds, copies included, and the most that it may. */
  stored: number
  capacity: number
  /** It is absent, or its range is not served. Nothing enters, leaves or crosses that range. */
  isFrozen?: boolean
}

/**
 * Hands `amount` of the edge of the range at position `from` to the neighbour at `to`, or as near
 * to it as whole entries allow. `all` empties the sender. A peer without load may get one, in case
 * it owns an empty span.
 */
export interface Shift {
  type: 'shift'
  from: number
  to: number
  amount: number
  all: boolean
}

/**
 * Takes the empty peer at `from` out of the order and puts it back so that its position is `to`.
 */
export interface Reorder {
  type: 'reorder'
  from: number
  to: number
}

export type Move = Shift | Reorder

/**
 * Moves to make in order; positions are those that hold when the move's turn comes, and a SHIFT
 * never asks for more than its sender then has. No moves means that there is nothing worth doing.
 */
export interface Plan extends Measure {
  moves: Move[]
  /**
   * Why these moves are needed or, without moves, why the loads stay uneven or room is short. In
   * words, without names.
   */
  reason?: string
}
