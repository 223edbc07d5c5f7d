// Plans for peers that are short of room. They are in bytes, whatever the mesh balances.
import { Draft } from './draft.js'
import type { Goal } from './loads.js'
import type { Move } from './moves.js'
import { SHED_TARGET, type Room, SOFT_LIMIT } from './room.js'

/**
 * Shedding that frees less than this share of a peer's capacity would only pass the trouble round.
 */
const LEAST_SHED = 0.04

/** Takes bytes off the peers that are past the soft limit, if others have room. */
export function shed(room: Room, goal: Goal): Move[] {
  const fills = room.fills()
  if (fills.every(fill => fill <= SOFT_LIMIT)) return []
  const shares = room.fairShares()
  const fair = room.fills(shares)
  const needed = fills.map((fill, at) =>
    fill > SOFT_LIMIT && fill - fair[at] > LEAST_SHED ? (fill - SHED_TARGET) / (fill - fair[at]) : 0
  )
  // Just enough may be less than one entry.
  for (let way = Math.max(...needed); way > 0; way *= 2) {
    const moves = approach(room, shares, Math.min(1, way), goal)
    if (moves.length > 0 || way >= 1) return moves
  }
  return []
}

/** Balances as far as the peers' sizes allow. */
export function shareFairly(room: Room, goal: Goal): Move[] {
  const shares = room.fairShares()
  const leeway = (share: number): number =>
    Math.max(goal.slack, (share * goal.epsilon) / (2 + goal.epsilon))
  return shares.every((share, at) => Math.abs(room.bytes[at] - share) <= leeway(share))
    ? []
    : approach(room, shares, 1, goal)
}

function approach(room: Room, shares: readonly number[], way: number, goal: Goal): Move[] {
  // Where small peers share neighbours, even shares can be worse than what chance has made.
  if (Math.max(...room.fills(shares)) > Math.max(SOFT_LIMIT, ...room.fills())) return []
  return room.trim(new Draft(room.bytes, goal).toward(shares, way).settle(), shares)
}

/** In words, why room is short even though nothing moves. */
export function shortage(room: Room): string | undefined {
  const full = room.fills().filter(fill => fill > SOFT_LIMIT).length
  if (full === 0) return undefined
  return `${full === 1 ? 'A peer is' : `${full} peers are`} over ${SOFT_LIMIT * 100}% full, and no move would help. Add a peer, raise a capacity or delete keys.`
}
