// Balance by work. Traffic is noisy and passes, so only the busiest peer counts, and only a move
// that pays is made.
import type { Settings } from '../../api.js'
import { Draft } from './draft.js'
import { byWeight, heaviest, sum } from './loads.js'
import { BYTES_WORTH_ONE_WORK, HANDOVER_BYTES } from './measure.js'
import type { Move, PeerLoad, Plan } from './moves.js'
import { costOf, inBytes, sharesAfter } from './replay.js'
import { PARTS, type Room } from './room.js'
import { splitHeaviest } from './split-heaviest.js'
import { WORK_SCALE, WorkLine } from './work-line.js'
import { WORK_MEMORY_MS } from './work-sample.js'

/** A peer with fewer keys requested each second needs no help. */
const IDLE_WORK = 10
/** Differences below this share of a peer's work may be errors of sampling. */
const SAMPLING_ERROR = 0.1

export function planWork(
  peers: readonly PeerLoad[],
  room: Room,
  settings: Required<Settings>
): Plan {
  const rest = (reason?: string): Plan => ({ unit: 'work', moves: [], reason })
  const line = new WorkLine(peers)
  const { loads, weights } = line
  const busiest = heaviest(byWeight(loads, weights))
  const least = line.leastPeak()
  const peak = Math.ceil(least * (1 + settings.epsilon / 3))
  const margin = Math.max((least * settings.epsilon * 2) / 3, noise(least, settings.slack))
  if (loads[busiest] < IDLE_WORK * WORK_SCALE) return rest()
  const most = (at: number): number =>
    peak * weights[at] + Math.max(margin * weights[at], line.grains[at])
  if (loads.every((load, at) => load <= most(at))) {
    return rest(
      line.hottest() > ((1 + settings.epsilon) * sum(loads)) / sum(weights)
        ? "One key takes more than a peer's share of the requests, and moving it would not help."
        : undefined
    )
  }

  const fitting = candidates(line, peak, settings)
    .map(moves => ({
      moves,
      bytes: inBytes(loads, room.bytes, moves),
      gain: gainOf(line, moves)
    }))
    .filter(({ bytes, gain }) => gain > margin / 2 && room.allowsEstimated(bytes))
  if (fitting.length === 0) {
    return rest('The requests are uneven, but the quieter peers have no room for more keys.')
  }
  const worth = fitting.map(
    ({ bytes, gain }) =>
      ((gain * weights[busiest]) / WORK_SCALE) * BYTES_WORTH_ONE_WORK -
      costOf(room.bytes, bytes, { replicas: settings.replicas, handover: HANDOVER_BYTES })
  )
  const best = heaviest(worth)
  if (worth[best] <= 0) {
    return rest(
      'The requests are uneven, but too few to be worth the bytes that a move would copy.'
    )
  }
  const moves = fitting[best].moves.map(move =>
    move.type === 'shift' ? { ...move, amount: move.amount / WORK_SCALE } : move
  )
  return { unit: 'work', moves, reason: 'One peer takes more than its share of the requests.' }
}

/**
 * How far above `load` a peer may seem to be by chance: over five standard deviations, had requests
 * come at random.
 */
export function noise(load: number, slack: number): number {
  const perRequest = (WORK_SCALE * 1000) / WORK_MEMORY_MS
  return Math.max(SAMPLING_ERROR * load, 4 * Math.sqrt(load * perRequest), slack * perRequest)
}

function candidates(line: WorkLine, peak: number, settings: Required<Settings>): Move[][] {
  const goal = { ...settings, handover: 0, weights: line.weights }
  const capped = line.capped(line, peak)
  const drafts = PARTS.map(part => new Draft(line.loads, goal).toward(capped, part))
  // Splitting the heaviest, like going part of the way, cuts wherever it likes.
  if (line.hottest() > SAMPLING_ERROR * peak) return [drafts[0].settle()]
  const split =
    settings.policy === 'shift-only'
      ? undefined
      : splitHeaviest(new Draft(line.loads, goal), goal, false)
  if (split !== undefined) drafts.push(split.toward(line.capped(split, peak), 1))
  return drafts.map(draft => draft.settle())
}

/** How much less work the busiest peer has afterwards, for a weight of 1. */
function gainOf({ loads, weights }: WorkLine, moves: readonly Move[]): number {
  return Math.max(...byWeight(loads, weights)) - Math.max(...sharesAfter(loads, weights, moves))
}
