// From the peers' loads to a plan of moves. Room comes first (`capacity.ts`). Keys and bytes are
// then evened out by a policy (`policies.ts`), and requests by `work.ts` or `mixed.ts`.
import type { Settings } from '../../api.js'
import { shareFairly, shed, shortage } from './capacity.js'
import { Draft } from './draft.js'
import { crossGap, stretchesOf } from './gaps.js'
import { HANDOVER_KEYS, heaviest, type Goal } from './loads.js'
import { measureOf, weighsWork } from './measure.js'
import { planMixed } from './mixed.js'
import type { Move, PeerLoad, Plan } from './moves.js'
import { movesOfWholeEntries, POLICIES } from './policies.js'
import { inBytes } from './replay.js'
import { COMFORTABLE, PARTS, Room } from './room.js'
import { planWork } from './work.js'

/**
 * Room counts as short once a peer could not hold this much more than the average, or ε more if
 * that is less.
 */
const HEADROOM = 0.25

/** The mesh as the steps of planning need it. */
interface MeshLoad {
  peers: readonly PeerLoad[]
  settings: Required<Settings>
  room: Room
}

/**
 * What to move next. It keeps no state, so planning again after each plan ends in a plan without
 * moves.
 */
export function plan(peers: readonly PeerLoad[], settings: Required<Settings>): Plan {
  if (peers.length === 0) return { unit: 'keys', moves: [] }
  if (peers.some(peer => peer.isFrozen)) return planAroundGaps(peers, settings)
  const owners = peers.filter(peer => peer.keys > 0 || peer.work > 0)
  const isFirstLoad = owners.length === 1 && peers.length > Math.max(2, settings.replicas)
  if (!isFirstLoad || settings.policy === 'shift-only') return planInOrder(peers, settings)
  // If keys are still coming in sorted, SHIFTs upward would pass the growing end through every
  // peer, larger each time. Turning the order round until the owner is last keeps that end in
  // place, and copies nothing: the ends wrap.
  const end = peers.indexOf(owners[0]) + 1
  const planned = planInOrder([...peers.slice(end), ...peers.slice(0, end)], settings)
  const turns = peers
    .slice(end)
    .map((): Move => ({ type: 'reorder', from: peers.length - 1, to: 0 }))
  return planned.moves.length === 0 ? planned : { ...planned, moves: [...turns, ...planned.moves] }
}

/** Whether a move may need the room that another makes, so that each has to start from rest. */
export function isTight(peers: readonly PeerLoad[], settings: Required<Settings>): boolean {
  const present = peers.filter(peer => peer.isFrozen !== true)
  const isFull = present.some(({ stored, capacity }) => stored > COMFORTABLE * capacity)
  return isFull || new Room(present, settings).isShort(HEADROOM)
}

function planAroundGaps(peers: readonly PeerLoad[], settings: Required<Settings>): Plan {
  const { unit } = measureOf(peers, settings)
  const stretches = stretchesOf(peers)
  // What a move does to the room of a peer depends on who holds the copies of the absent.
  if (stretches.length === 0 || isTight(peers, settings)) return { unit, moves: [] }
  if (unit !== 'work' && !weighsWork(settings) && settings.policy !== 'shift-only') {
    const goal = goalFor({ peers, settings, room: new Room(peers, settings) }, unit)
    const moves = crossGap(
      peers.map(peer => peer[unit]),
      stretches,
      goal
    )
    if (moves.length > 0) return { unit, moves, reason: `The peers own uneven numbers of ${unit}.` }
  }
  const plans = stretches.map(({ low, high }) => {
    const { moves, ...rest } = planInOrder(peers.slice(low, high), settings)
    return {
      ...rest,
      moves: moves.map(move => ({ ...move, from: low + move.from, to: low + move.to }))
    }
  })
  const first = plans.find(({ moves }) => moves.length > 0) ?? plans[0]
  const isAlike = ({ unit, mix }: Plan): boolean => unit === first.unit && mix === first.mix
  return { ...first, moves: plans.filter(isAlike).flatMap(plan => plan.moves) }
}

function planInOrder(peers: readonly PeerLoad[], settings: Required<Settings>): Plan {
  const mesh = { peers, settings, room: new Room(peers, settings) }
  const shedding = shed(mesh.room, goalFor(mesh, 'bytes'))
  if (shedding.length > 0) {
    const reason = 'A peer is nearly full, and is shedding keys.'
    return { unit: 'bytes', moves: shedding, reason }
  }
  const planned = balance(mesh)
  return planned.moves.length > 0
    ? planned
    : { ...planned, reason: shortage(mesh.room) ?? planned.reason }
}

function balance(mesh: MeshLoad): Plan {
  const { peers, settings, room } = mesh
  // Only in bytes is it certain what a move does to a peer's room. A guess could be undone by
  // shedding, again and again.
  if (room.isShort(Math.min(settings.epsilon, HEADROOM))) return balanceWithinRoom(mesh)
  if (settings.balance === 'mixed') return planMixed(peers, room, settings, goalFor(mesh, 'bytes'))
  if (settings.balance !== 'work') return balanceBy(mesh, settings.balance)
  const planned = planWork(peers, room, settings)
  return planned.moves.length > 0 ? planned : (fillEmptyPeer(mesh) ?? planned)
}

function balanceBy(mesh: MeshLoad, unit: 'keys' | 'bytes'): Plan {
  const { room } = mesh
  const loads = mesh.peers.map(peer => peer[unit])
  const fits = (moves: Move[]): boolean => room.allowsEstimated(inBytes(loads, room.bytes, moves))
  const wanted = policyMoves(mesh, unit)
  if (wanted.length === 0) return { unit, moves: [] }
  const reason = `The peers own uneven numbers of ${unit}`
  if (fits(wanted)) return { unit, moves: wanted, reason: `${reason}.` }
  const goal = goalFor(mesh, unit)
  const even = new Draft(loads, goal).spread().loads
  const isWorthwhile = (moves: Move[]): boolean =>
    moves.some(move => move.type === 'shift' && move.amount > goal.slack / 2)
  const partial = PARTS.map(part => new Draft(loads, goal).toward(even, part).settle())
  const moves = partial.find(moves => isWorthwhile(moves) && fits(moves))
  if (moves !== undefined) return { unit, moves, reason: `${reason}.` }
  return { unit, moves: [], reason: `${reason}, because the lighter ones have no room for more.` }
}

function balanceWithinRoom(mesh: MeshLoad): Plan {
  // A REORDER might end the shortage, and the next one bring it back.
  const policy = mesh.room.dependsOnOrder ? 'shift-only' : mesh.settings.policy
  const wanted = policyMoves({ ...mesh, settings: { ...mesh.settings, policy } }, 'bytes')
  if (wanted.length === 0) return { unit: 'bytes', moves: [] }
  // A SHIFT of less than an entry may move nothing, and then makes no room for those after it.
  const certain = wanted.filter(
    move => move.type === 'reorder' || move.all || move.amount > mesh.room.grain
  )
  const moves = [wanted, certain].every(moves => mesh.room.allows(moves))
    ? wanted
    : shareFairly(mesh.room, goalFor(mesh, 'bytes'))
  const reason =
    moves.length > 0
      ? 'Room is short, so the peers share the bytes as their capacities allow.'
      : 'The loads are uneven, because some peers have no room for an even share.'
  return { unit: 'bytes', moves, reason }
}

function policyMoves(mesh: MeshLoad, unit: 'keys' | 'bytes'): Move[] {
  const loads = mesh.peers.map(peer => peer[unit])
  const goal = goalFor(mesh, unit)
  const policy = POLICIES[mesh.settings.policy]
  if (unit === 'keys') return policy(loads, goal).settle()
  return movesOfWholeEntries(policy, loads, goal, mesh.room.grain)
}

function goalFor({ settings, room }: MeshLoad, unit: 'keys' | 'bytes'): Goal {
  const { grain, perKey, weights } = room
  // Loads are divided by their weights, and none may be off by more than the slack.
  const slack = settings.slack / Math.max(...weights)
  const goal = { ...settings, weights, slack, handover: HANDOVER_KEYS }
  if (unit === 'keys') return goal
  return { ...goal, slack: Math.max(slack * perKey, 2 * grain), handover: HANDOVER_KEYS * perKey }
}

/**
 * Requests alone might never give a newcomer anything. Half a neighbour's keys make no peer busier
 * than the busiest, unless its weight is less.
 */
function fillEmptyPeer({ peers, settings, room }: MeshLoad): Plan | undefined {
  const keys = peers.map(peer => peer.keys)
  const busiest = Math.max(...peers.map(({ work }, at) => work / room.weights[at]))
  for (const [to, { keys: owned, work }] of peers.entries()) {
    if (owned > 0 || work > 0) continue
    const from = to - 1 + 2 * heaviest([keys[to - 1] ?? 0, keys[to + 1] ?? 0])
    const moves: Move[] = [
      { type: 'shift', from, to, amount: Math.floor(keys[from] / 2), all: false }
    ]
    const hasEnough = keys[from] > Math.max(settings.slack, 1)
    if (
      hasEnough &&
      peers[from].work / room.weights[to] <= busiest &&
      room.allowsEstimated(inBytes(keys, room.bytes, moves))
    ) {
      return { unit: 'keys', moves, reason: 'A peer owns no keys.' }
    }
  }
  return undefined
}
