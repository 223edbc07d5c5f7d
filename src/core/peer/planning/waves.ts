import { sum } from '../../../model/balance/loads.js'
import type { Move, PeerLoad, Plan, Unit } from '../../../model/balance/moves.js'
import { applyMove } from '../../../model/balance/replay.js'
import { PASSING } from '../../../model/balance/room.js'

/**
 * A SHIFT up to this size is never made in parts: each part costs a handover. Work says nothing of
 * size.
 */
const LEAST_PART = { keys: 16_000, bytes: 8_000_000, work: Infinity }

/** Deals out a plan's moves in waves: a REORDER alone, or SHIFTs that can run side by side. */
export class Waves {
  readonly unit: Unit
  /** The heaviest load once all is done. */
  readonly heaviest: number
  /** What is left of the plan. */
  #moves: Move[]
  /** Each peer's load once the waves dealt out so far are done. */
  readonly #loads: number[]
  /** About how much load the peer with the least room could take. */
  readonly #spare: number
  /**
   * Large SHIFTs go in parts, so that a row of peers all pass keys on at once. Made whole, each
   * would wait for the one before it, and the peer that is being written to would wait for them
   * all.
   */
  readonly #part: number

  constructor(peers: readonly PeerLoad[], { unit, moves }: Plan) {
    const loads = peers.map(peer => peer[unit])
    const room = Math.min(...peers.map(peer => PASSING * peer.capacity - peer.stored))
    this.unit = unit
    this.#moves = moves
    this.#loads = loads.slice()
    this.#spare = (room * sum(loads)) / Math.max(1, sum(peers.map(peer => peer.bytes)))
    this.#part = Math.max(LEAST_PART[unit], Math.floor(sum(loads) / loads.length / 2))
    for (const move of moves) applyMove(loads, move)
    this.heaviest = Math.max(...loads)
  }

  /** Empty once the plan is done. */
  next(): Move[] {
    const first = this.#moves.at(0)
    const wave = first?.type === 'reorder' ? new Map<Move, Move>([[first, first]]) : this.#shifts()
    this.#moves = this.#moves.flatMap(move => {
      const made = wave.get(move)
      if (made === undefined) return [move]
      applyMove(this.#loads, made)
      const isPartly = move.type === 'shift' && made.type === 'shift' && made.amount < move.amount
      return isPartly ? [{ ...move, amount: move.amount - made.amount }] : []
    })
    return [...wave.values()]
  }

  /** The SHIFTs that can begin now, each with as much of it as is to be made. */
  #shifts(): Map<Move, Move> {
    const wave = new Map<Move, Move>()
    const senders = new Set<number>()
    const receivers = new Set<number>()
    let spare = this.#spare
    for (const move of this.#moves) {
      if (move.type === 'reorder') break
      const amount = move.all || move.amount < 1.5 * this.#part ? move.amount : this.#part
      // Where room is short, a SHIFT counts on the room that those before it make.
      if ((spare -= amount) < 0 && wave.size > 0) break
      const waitsForKeys =
        receivers.has(move.from) && (move.all || amount >= this.#loads[move.from])
      if (!senders.has(move.from) && !waitsForKeys) wave.set(move, { ...move, amount })
      senders.add(move.from)
      receivers.add(move.to)
    }
    return wave
  }
}
