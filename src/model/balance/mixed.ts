// Balance by bytes and work together, after the evaluation function of Rishe, Shaposhnikov and
// Graham. A few plans are drawn up, and each is scored by how uneven it leaves the loads, the bytes
// that it copies and the spans that it cuts. The lowest score wins, and may be that of staying.
import type { Settings } from '../../api.js'
import { Draft } from './draft.js'
import { type Goal, isBalanced, sum } from './loads.js'
import { BYTES_WORTH_ONE_WORK, HANDOVER_BYTES, loadIn, measureOf } from './measure.js'
import type { Move, PeerLoad, Plan } from './moves.js'
import { movesOfWholeEntries, POLICIES } from './policies.js'
import { costOf, inBytes, sharesAfter } from './replay.js'
import { PARTS, type Room } from './room.js'
import { WORK_SCALE } from './work-line.js'
import { noise } from './work.js'

/** To bring a peer from the edge of the bound to its share is worth copying so many shares. */
const SHARES_WORTH_ONE_PEER = 16

/** `inBytesAlone` is the goal that the mesh would have if there were no work. */
export function planMixed(
  peers: readonly PeerLoad[],
  room: Room,
  settings: Required<Settings>,
  inBytesAlone: Goal
): Plan {
  const measure = measureOf(peers, settings)
  const { bytesPerWork = 0, mostWork = 0 } = measure.mix ?? {}
  const loads = peers.map(peer => loadIn(peer, measure))
  const hottest = Math.min(mostWork, Math.max(...peers.map(peer => peer.hottest)))
  const grain = room.grain + bytesPerWork * hottest
  const busiest = Math.max(...loads.map((load, at) => (load - room.bytes[at]) / room.weights[at]))
  const chance = (noise((busiest / bytesPerWork) * WORK_SCALE, 0) / WORK_SCALE) * bytesPerWork
  const slack = Math.max(inBytesAlone.slack, 2 * grain, Math.min(chance, busiest))
  const goal = { ...inBytesAlone, slack }
  if (isBalanced(loads, goal)) return { ...measure, moves: [] }

  const even = new Draft(loads, goal).spread().loads
  const drawn = [
    movesOfWholeEntries(POLICIES[settings.policy], loads, goal, grain),
    ...PARTS.map(part => new Draft(loads, goal).toward(even, part).settle())
  ]
  const fitting = drawn
    .filter(moves => moves.some(move => move.type === 'shift' && move.amount > grain))
    .map(moves => ({ moves, bytes: inBytes(loads, room.bytes, moves) }))
    .filter(({ bytes }) => room.allowsEstimated(bytes))
  const score = scorer(peers, room, loads, settings)
  let best: Move[] = []
  let least = score([], [])
  for (const { moves, bytes } of fitting) {
    const scored = score(moves, bytes)
    if (scored < least) [best, least] = [moves, scored]
  }
  const reason = 'The peers have uneven shares of the bytes and the requests'
  if (best.length > 0) return { ...measure, moves: best, reason: `${reason}.` }
  const why = fitting.length > 0 ? 'no move is worth what it would copy' : 'no move would fit'
  return { ...measure, moves: [], reason: `${reason}, but ${why}.` }
}

/** Scores moves in bytes, given also what they come to in those. */
function scorer(
  peers: readonly PeerLoad[],
  { bytes, weights }: Room,
  loads: readonly number[],
  { epsilon, replicas }: Required<Settings>
): (moves: Move[], movedBytes: Move[]) => number {
  const mean = sum(loads) / sum(weights)
  const work = sum(peers.map(peer => peer.work))
  const worth = SHARES_WORTH_ONE_PEER * sum(bytes) + epsilon * BYTES_WORTH_ONE_WORK * work
  return (moves, movedBytes) => {
    const deviations = sharesAfter(loads, weights, moves).map(share => (share / mean - 1) / epsilon)
    const meanSquare = sum(deviations.map(deviation => deviation ** 2)) / loads.length
    return worth * meanSquare + costOf(bytes, movedBytes, { replicas, handover: HANDOVER_BYTES })
  }
}
