// What to do when the layout cannot come to rest, because peers lack room for what it gives them.
import type { Layout, Span } from '../layout/layout.js'
import { Draft } from './draft.js'
import { sharesThatFit } from './fit.js'
import type { PeerLoad, Shift } from './moves.js'
import { isWaitingForRoom, lackingRoom } from './readiness.js'
import { Room } from './room.js'
import { addsUp, loadOf, rangeLoads, type Survey } from './survey.js'

/** With neither `shifts` nor `part`, only the operator can help. */
export interface Remedy {
  reason: string
  /** In bytes. They redraw the ranges, whether or not the keys can follow yet. */
  shifts: Shift[]
  /** So much of a span is to be cut off and sent ahead. */
  part?: { span: Span; bytes: number }
}

export function isActionable({ shifts, part }: Remedy): boolean {
  return shifts.length > 0 || part !== undefined
}

/**
 * First the ranges are redrawn so that each peer would have room for an entry more at rest. Then
 * some part can always move: if all that the full peers must give up were meant for full peers,
 * they would be as full at rest. No copy is dropped before the one that replaces it is made.
 */
export function remedyFor(survey: Survey): Remedy | undefined {
  if (!isWaitingForRoom(survey) || !addsUp(survey)) return undefined
  const peers = rangeLoads(survey)
  if (peers.some(peer => peer.isFrozen)) return undefined
  const { settings } = survey.layout
  const { bytes, copies, grain: placedGrain } = new Room(peers, settings)
  // A peer that is leaving cuts its spans too, but is not among `peers`.
  const grain = Math.max(placedGrain, ...[...survey.loads.values()].map(load => load.largest))
  const fitsWith = (spare: number): boolean =>
    peers.every(({ capacity }, at) => {
      return copies.storedBy(bytes, at) <= Math.max(0, capacity - spare)
    })
  const shifts = fitsWith(grain) ? [] : redraw(peers, survey.layout, grain)
  if (shifts.length > 0) {
    return { shifts, reason: 'The ranges are being redrawn to fit the capacities of the peers.' }
  }
  const part = fitsWith(0) ? partThatFits(survey, grain) : undefined
  if (part === undefined && !fitsWith(grain)) return { shifts, reason: noRoom(settings.replicas) }
  return { shifts, part, reason: 'Room is short, so copies change places a part at a time.' }
}

function noRoom(replicas: number): string {
  const advice = replicas > 1 ? ', lower replicas' : ''
  return (
    'The peers have no room for all the data and its copies, however the ranges are cut. ' +
    `Add a peer, raise a capacity${advice} or delete keys.`
  )
}

function redraw(peers: readonly PeerLoad[], { settings }: Layout, grain: number): Shift[] {
  // The cuts at the two ends of what a peer stores may each miss by half an entry.
  const shares = sharesThatFit(peers, settings, 2 * grain)
  if (shares === undefined) return []
  const bytes = peers.map(peer => peer.bytes)
  return new Draft(bytes, { ...settings, handover: 0 })
    .toward(shares, 1)
    .settle()
    .filter(move => move.type === 'shift')
}

/** The largest part of a waiting span that one of its new holders has room for. */
function partThatFits(survey: Survey, grain: number): Remedy['part'] {
  let best: Remedy['part']
  for (const span of survey.layout.spans) {
    for (const id of lackingRoom(survey, span)) {
      const load = survey.loads.get(id)
      const room = load === undefined ? 0 : load.capacity - load.stored
      // Half of the room is left to writes, unless that would leave too little to move.
      const bytes = Math.max(room / 2, Math.min(room, 2 * grain))
      const isPart = bytes < (loadOf(survey, span)?.bytes ?? 0)
      if (isPart && room >= grain && bytes > (best?.bytes ?? 0)) best = { span, bytes }
    }
  }
  return best
}
