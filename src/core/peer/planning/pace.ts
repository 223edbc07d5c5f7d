// How much a peer's writers are slowed, so that a long sorted load cannot outrun the moves.
import { MAX_PACE_MS } from '../../../limits.js'
import { clamp, sum } from '../../../model/balance/loads.js'
import type { Unit } from '../../../model/balance/moves.js'
import { SOFT_LIMIT } from '../../../model/balance/room.js'
import type { Load } from '../../../model/protocol/peer-messages.js'

/**
 * A peer may own this much more than it should before its writers notice: a few seconds of a bulk
 * load.
 */
const HEADROOM = { keys: 80_000, bytes: 40_000_000 }

/** What the plan under way leaves to the heaviest peer. */
export interface Aim {
  unit: Unit
  heaviest: number
}

/**
 * A member's pause grows from nothing, at half as much again as it should own or at the soft limit,
 * to its longest.
 */
export function paceMs(load: Load, aim: Aim): number {
  const overLimit = (load.stored / Math.max(1, load.capacity) - SOFT_LIMIT) / (1 - SOFT_LIMIT)
  return MAX_PACE_MS * clamp(Math.max(overLimit, overAim(load, aim)), 0, 1)
}

/** The mean may grow past the aim after the plan was made. */
export function raised(aim: Aim, loads: ReadonlyMap<string, Load>): Aim {
  const mean = sum([...loads.values()].map(load => owned(load, aim.unit))) / Math.max(1, loads.size)
  return { ...aim, heaviest: Math.max(aim.heaviest, mean) }
}

function owned({ spans }: Load, unit: Unit): number {
  return sum(spans.map(span => (span.serving ? span[unit] : 0)))
}

function overAim(load: Load, { unit, heaviest }: Aim): number {
  if (unit === 'work') return 0
  const allowed = 1.5 * heaviest + HEADROOM[unit]
  return (owned(load, unit) - allowed) / (allowed / 2)
}
