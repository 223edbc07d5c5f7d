// How much a peer's writers are slowed, so that a long sorted load cannot outrun the moves.
import { clamp, sum } from '../../../model/balance/loads.js'
import type { Unit } from '../../../model/balance/moves.js'
import { SOFT_LIMIT } from '../../../model/balance/room.js'
import type { Load } from '../../../model/protocol/peer-messages.js'

/**
 * A peer may own this much more than it should before its writers notice: a few seconds of a bulk
 * load.
 */
const HEADROOM = { keys: 80_000, bytes: 40_000_000 }
/**
 * The longest pause for each thousand keys. With more, the requests that queue behind a full batch
 * would time out.
 */
const MAX_PACE_MS = 200

/** What the plan under way leaves to the heaviest peer. */
export interface Aim {
  unit: Unit
  heaviest: number
}

/**
 * The pause for the member `id` grows from nothing, at half as much again as it should own or at
 * the soft limit, to its longest.
 */
export function paceMs(loads: ReadonlyMap<string, Load>, id: string, aim: Aim): number {
  const load = loads.get(id)
  if (load === undefined) return 0
  const overLimit = (load.stored / Math.max(1, load.capacity) - SOFT_LIMIT) / (1 - SOFT_LIMIT)
  return MAX_PACE_MS * clamp(Math.max(overLimit, overAim(load, [...loads.values()], aim)), 0, 1)
}

function overAim(load: Load, all: Load[], { unit, heaviest }: Aim): number {
  if (unit === 'work') return 0
  const owned = ({ spans }: Load): number => sum(spans.map(span => (span.serving ? span[unit] : 0)))
  // The mean may have grown past the aim since the plan was made.
  const allowed = 1.5 * Math.max(heaviest, sum(all.map(owned)) / all.length) + HEADROOM[unit]
  return (owned(load) - allowed) / (allowed / 2)
}
