// Balance while peers are absent. A frozen range is a gap that no SHIFT crosses, so each stretch of
// peers between two gaps is balanced by itself, and REORDERs even out the stretches.
import { Draft } from './draft.js'
import { type Goal, heaviest, lightest, sum, withinBound } from './loads.js'
import type { Move, PeerLoad } from './moves.js'

/** The positions from `low` up to but not including `high`. */
interface Stretch {
  low: number
  high: number
}

export function stretchesOf(peers: readonly PeerLoad[]): Stretch[] {
  const stretches: Stretch[] = []
  for (const [at, { isFrozen }] of peers.entries()) {
    if (isFrozen === true) continue
    const last = stretches.at(-1)
    if (last?.high === at) last.high++
    else stretches.push({ low: at, high: at + 1 })
  }
  return stretches
}

/**
 * Takes one peer from the stretch that can best spare it to the one that needs it most, if the
 * bound calls for that. Each such step lowers the sum of squared shares, so they come to an end.
 */
export function crossGap(loads: readonly number[], stretches: Stretch[], goal: Goal): Move[] {
  const draft = new Draft(loads, goal)
  const { shares, weights } = draft
  const unfrozen = stretches.flatMap(({ low, high }) => shares.slice(low, high))
  if (withinBound(Math.max(...unfrozen), Math.min(...unfrozen), goal)) return []
  const counts = stretches.map(({ low, high }) => sum(weights, low, high))
  const totals = stretches.map(({ low, high }) => sum(loads, low, high))
  const means = totals.map((total, nth) => total / counts[nth])
  if (withinBound(Math.max(...means), Math.min(...means), goal)) return []
  const squares = (nth: number, change: number): number =>
    totals[nth] === 0 ? 0 : totals[nth] ** 2 / (counts[nth] + change)
  const spares = stretches.map(({ low, high }) => low + lightest(shares.slice(low, high)))
  const costs = spares.map((at, nth) => squares(nth, -weights[at]) - squares(nth, 0))
  const donor = lightest(costs.map((cost, nth) => cost / weights[spares[nth]]))
  const gains = stretches.map((_, nth) => squares(nth, 0) - squares(nth, weights[spares[donor]]))
  const taker = heaviest(gains)
  if (donor === taker || gains[taker] <= costs[donor]) return []
  return relocate(draft, spares[donor], stretches[donor], stretches[taker])
}

/** The peer at `light` leaves its keys to a neighbour, and relieves the heaviest of `to`. */
function relocate(draft: Draft, light: number, from: Stretch, to: Stretch): Move[] {
  const { loads, shares } = draft
  const heavy = to.low + heaviest(shares.slice(to.low, to.high))
  const neighbours = [light - 1, light + 1].filter(at => at >= from.low && at < from.high)
  if (neighbours.length > 0) {
    loads[neighbours[lightest(neighbours.map(at => shares[at]))]] += loads[light]
  }
  loads[light] = 0
  const place = light < heavy ? heavy - 1 : heavy
  draft.reorder(light, place)
  return draft.spread(place, place + 2).settle()
}
