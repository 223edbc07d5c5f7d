// Whether the peers, in their order, can hold the data at all, and with which shares.
import { solve } from 'yalps'
import type { Redundancy } from '../layout/ring.js'
import type { Copies } from './copies.js'
import { boundariesOf, sum } from './loads.js'
import type { PeerLoad } from './moves.js'
import { COMFORTABLE, PASSING, SHED_TARGET, Room, SOFT_LIMIT } from './room.js'

/** How full to let the fullest peer get, in the order of preference. */
const FILLS = [COMFORTABLE, SHED_TARGET, SOFT_LIMIT, PASSING, 0.95, 1]
/** Bounds the solver's time. A step updates the square of the number of peers. */
const MOST_UPDATES = 2 ** 24

/** Shares of the bytes that leave each peer `spare` bytes of room, if there are any. */
export function sharesThatFit(
  peers: readonly PeerLoad[],
  settings: Redundancy,
  spare: number
): number[] | undefined {
  const total = sum(peers.map(peer => peer.bytes))
  // What a peer stores besides its place in the order goes once the ranges have got there.
  const atRest = peers.map(peer => ({ ...peer, stored: 0 }))
  const room = new Room(atRest, settings)
  const start = boundariesOf(room.fairShares())
    .slice(0, -1)
    .map(low => Math.min(total, Math.round(low)))
  const limitsAt = (fill: number): number[] =>
    peers.map(peer => Math.floor(fill * Math.max(0, peer.capacity - spare)))
  for (const fill of FILLS) {
    const shares = lowerToFit(start, total, limitsAt(fill), room.copies)
    if (shares !== undefined) return shares
  }
  return room.copies.isPlain ? undefined : solveToFit(total, limitsAt(1), room.copies)
}

/** Misses no shares that fit, but takes no care to stay near the fair ones. */
function solveToFit(
  total: number,
  limits: readonly number[],
  { held }: Copies
): number[] | undefined {
  const columns = limits.map(() => new Map([['total', 1]]))
  for (const [at, homes] of held.entries()) for (const home of homes) columns[home].set(`${at}`, 1)
  const { status, result, variables } = solve(
    {
      direction: 'maximize',
      objective: 'total',
      constraints: limits.map((limit, at) => [`${at}`, { max: Math.min(limit, total) }] as const),
      variables: columns.entries()
    },
    { includeZeroVariables: true, maxPivots: MOST_UPDATES / limits.length ** 2 }
  )
  if (status !== 'optimal' || result < total) return undefined
  return variables.map(([, share]) => (share * total) / result)
}

/**
 * Fair shares may overfill a peer where others would not, if small peers have neighbours in common.
 * A peer stores the ranges between two boundaries, so each limit bounds a difference of the two.
 * This lowers boundaries until all bounds hold, which is Bellman-Ford: if they are still sinking
 * after as many rounds as there are peers, no shares fit. Across zones, what a peer stores may have
 * gaps, and shares that fit can then be missed.
 */
function lowerToFit(
  start: readonly number[],
  total: number,
  limits: readonly number[],
  { held }: Copies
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
  const shareAt = (at: number): number => boundary(at + 1) - boundary(at)
  const ends = held.map((positions, at) => endOf(positions, at, count))
  for (let round = 0; round <= count; round++) {
    let sunk = 0
    for (const [at, limit] of limits.entries()) {
      sunk += lower(ends[at], boundary(ends[at]) + limit - sum(held[at].map(shareAt)))
      sunk += lower(at, boundary(at + 1))
    }
    if (sunk === 0) return limits.map((_, at) => shareAt(at))
  }
  return undefined
}

/** The boundary above the run of `positions` that `at` lies in. */
function endOf(positions: readonly number[], at: number, count: number): number {
  let end = at + 1
  while (end < at + count && positions.includes(end % count)) end++
  return end
}
