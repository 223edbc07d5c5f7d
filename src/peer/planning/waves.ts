// Which of a plan's SHIFTs may run side by side.
import { sum } from '../../balance/loads.js'
import type { Move, PeerLoad, Shift, Unit } from '../../balance/moves.js'
import { applyMove } from '../../balance/replay.js'
import { PASSING } from '../../balance/room.js'

/** About how much load the peer with the least room could take. */
export function spareLoad (peers: readonly PeerLoad[], unit: Unit): number {
  const bytes = Math.min(...peers.map(peer => PASSING * peer.capacity - peer.stored))
  return bytes * sum(peers.map(peer => peer[unit])) / Math.max(1, sum(peers.map(peer => peer.bytes)))
}

/**
 * Removes from `moves` the SHIFTs that can run now, and applies them to `loads`. Together they carry at most
 * `spare`, unless there is only one: where room is short, a SHIFT counts on the room that those before it make.
 */
export function takeWave (moves: Move[], loads: number[], spare: number): Shift[] {
  const wave: Shift[] = []
  const senders = new Set<number>()
  const receivers = new Set<number>()
  for (const move of moves) {
    if (move.type === 'reorder') break
    spare -= move.amount
    if (spare < 0 && wave.length > 0) break
    const waitsForKeys = receivers.has(move.from) && (move.all || move.amount >= loads[move.from])
    if (!senders.has(move.from) && !waitsForKeys) wave.push(move)
    senders.add(move.from)
    receivers.add(move.to)
  }
  for (const shift of wave) {
    moves.splice(moves.indexOf(shift), 1)
    applyMove(loads, shift)
  }
  return wave
}
