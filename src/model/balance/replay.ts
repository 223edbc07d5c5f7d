// Works out what moves would do, without making them.
import { boundariesOf, byWeight, clamp, sum, type Goal } from './loads.js'
import type { Move, Reorder } from './moves.js'

export function applyMove(loads: number[], move: Move): void {
  if (move.type === 'reorder') {
    applyReorder(loads, move)
  } else {
    loads[move.from] -= move.amount
    loads[move.to] += move.amount
  }
}

export function applyReorder(list: unknown[], { from, to }: Reorder): void {
  list.splice(to, 0, ...list.splice(from, 1))
}

/** The loads that `moves` leave, each divided by its peer's weight. */
export function sharesAfter(
  before: readonly number[],
  weightsBefore: readonly number[],
  moves: readonly Move[]
): readonly number[] {
  const [loads, weights] = [before.slice(), weightsBefore.slice()]
  for (const move of moves) {
    applyMove(loads, move)
    if (move.type === 'reorder') applyReorder(weights, move)
  }
  return byWeight(loads, weights)
}

/** The load that `moves` send over the network, with the fixed price of their handovers. */
export function costOf(
  before: readonly number[],
  moves: readonly Move[],
  { replicas, handover }: Pick<Goal, 'replicas' | 'handover'>
): number {
  const loads = before.slice()
  // Where a peer leaves or enters the order, the ranges nearby get new holders.
  const copiesAround = (at: number): number => {
    if (loads.length <= replicas) return 0
    const first = at + loads.length - Math.floor(replicas / 2)
    return sum(Array.from({ length: replicas }, (_, nth) => loads[(first + nth) % loads.length]))
  }
  let cost = 0
  for (const move of moves) {
    cost += move.type === 'shift' ? move.amount + handover : copiesAround(move.from)
    applyMove(loads, move)
    if (move.type === 'reorder') cost += copiesAround(move.to)
  }
  return cost
}

/**
 * The same moves with their amounts estimated in bytes, taking each range to be alike throughout.
 */
export function inBytes(
  loads: readonly number[],
  bytes: readonly number[],
  moves: readonly Move[]
): Move[] {
  const loadLine = boundariesOf(loads)
  const byteLine = boundariesOf(bytes)
  const atLoad = loadLine.slice()
  const atByte = byteLine.slice()
  return moves.map(move => {
    const { from, to } = move
    if (move.type === 'reorder') {
      for (const boundaries of [atLoad, atByte]) {
        boundaries.splice(from, 1)
        boundaries.splice(to, 0, boundaries[to])
      }
      return move
    }
    const [edge, farEdge] = to > from ? [to, from] : [from, from + 1]
    const reached = (atLoad[edge] += to > from ? -move.amount : move.amount)
    // Where a stretch carries no load, the cut falls at its nearer end.
    const found =
      to > from
        ? loadLine.findLastIndex(low => low <= reached)
        : loadLine.findIndex(high => high >= reached) - 1
    const range = clamp(found, 0, loads.length - 1)
    const estimate =
      byteLine[range] + (bytes[range] * (reached - loadLine[range])) / Math.max(loads[range], 1)
    const cut = move.all ? atByte[farEdge] : clamp(estimate, atByte[from], atByte[from + 1])
    const amount = Math.abs(cut - atByte[edge])
    atByte[edge] = cut
    return { ...move, amount }
  })
}
