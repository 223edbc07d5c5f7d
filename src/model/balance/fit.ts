// Whether the peers, in their order, can hold the data at all, and with which shares.
import { boundariesOf, sum } from './loads.js'
import type { PeerLoad } from './moves.js'
import { COMFORTABLE, PASSING, SHED_TARGET, Room, SOFT_LIMIT } from './room.js'

/** How full to let the fullest peer get, in the order of preference. */
const FILLS = [COMFORTABLE, SHED_TARGET, SOFT_LIMIT, PASSING, 0.95, 1]

/** Shares of the bytes that leave each peer `spare` bytes of room, if there are any. */
export function sharesThatFit(
  peers: readonly PeerLoad[],
  replicas: number,
  spare: number
): number[] | undefined {
  const total = sum(peers.map(peer => peer.bytes))
  // What a peer stores besides its place in the order goes once the ranges have got there.
  const atRest = peers.map(peer => ({ ...peer, stored: 0 }))
  const fair = new Room(atRest, replicas).fairShares()
  const start = boundariesOf(fair)
    .slice(0, -1)
    .map(low => Math.min(total, Math.round(low)))
  for (const fill of FILLS) {
    const limits = peers.map(peer => Math.floor(fill * Math.max(0, peer.capacity - spare)))
    const shares = lowerToFit(start, total, limits, Math.min(replicas, peers.length))
    if (shares !== undefined) return shares
  }
  return undefined
}

/**
 * Fair shares may overfill a peer where others would not, if small peers have neighbours in common.
 * A peer stores the ranges between two boundaries, so each limit bounds a difference of the two.
 * This lowers boundaries until all bounds hold, which is Bellman-Ford: if they are still sinking
 * after as many rounds as there are peers, no shares fit.
 */
function lowerToFit(
  start: readonly number[],
  total: number,
  limits: readonly number[],
  replicas: number
): number[] | undefined {
  const count = limits.length
  const lows = start.slice()
  // Copies wrap round the ends, so the boundaries repeat, `total` further on with each turn.
  const indexOf = (nth: number): number => (nth + count) % count
  const boundary = (nth: number): number => lows[indexOf(nth)] + total * Math.floor(nth / count)
  const lower = (nth: number, most: number): number => {
    const excess = Math.max(0, boundary(nth) - most)
    lows[indexOf(nth)] -= excess
    return excess
  }
  for (let round = 0; round <= count; round++) {
    let sunk = 0
    for (const [at, limit] of limits.entries()) {
      const first = at - Math.floor(replicas / 2)
      sunk += lower(first + replicas, boundary(first) + limit)
      sunk += lower(at, boundary(at + 1))
    }
    if (sunk === 0) return limits.map((_, at) => boundary(at + 1) - boundary(at))
  }
  return undefined
}
