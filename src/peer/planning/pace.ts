// How much a peer's writers are slowed, so that a long sorted load cannot outrun the moves.
import type { Unit } from '../../balance/moves.js'
import { SOFT_LIMIT } from '../../balance/room.js'
import type { Load } from '../../protocol/peer-messages.js'

/** A peer may own this much more than it should before its writers notice: a few requests of a bulk load. */
const HEADROOM = { keys: 20_000, bytes: 10_000_000 }
/** The longest pause for each thousand keys. With more, the requests that queue behind a full batch would time out. */
const MAX_PACE_MS = 200

/** What the plan under way leaves to the heaviest peer. */
export interface Aim { unit: Unit, heaviest: number }

/** The pause grows from nothing, at half as much again as the plan's aim or at the soft limit, to its longest. */
export function paceMs (load: Load, { unit, heaviest }: Aim): number {
  const owned = unit === 'work' ? 0 : load.spans.reduce((total, span) => total + (span.serving ? span[unit] : 0), 0)
  const overAim = unit === 'work' ? 0 : owned / (1.5 * heaviest + HEADROOM[unit]) - 1
  const overLimit = (load.stored / Math.max(1, load.capacity) - SOFT_LIMIT) / (1 - SOFT_LIMIT)
  return MAX_PACE_MS * Math.min(1, Math.max(0, overAim, overLimit))
}
