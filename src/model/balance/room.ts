import type { Redundancy } from '../layout/ring.js'
import { Copies } from './copies.js'
import { sum } from './loads.js'
import { weightsOf } from './measure.js'
import type { Move, PeerLoad, Shift } from './moves.js'
import { applyMove, applyReorder } from './replay.js'

// Shares of a peer's capacity. The gaps between them are what keeps ranges from bouncing.
/** Past this, a peer sheds keys. */
export const SOFT_LIMIT = 0.85
/** It sheds down to this. */
export const SHED_TARGET = 0.8
/** A policy may fill a peer up to this. */
export const COMFORTABLE = 0.75
/** Keys that are only passing through may fill a peer up to this. */
export const PASSING = 0.9

/** How much of a plan to try, when all of it does not fit. */
export const PARTS = [1, 1 / 2, 1 / 4, 1 / 8, 1 / 16]

/**
 * The bytes that the peers own, against what they can store. Each also stores copies of other
 * ranges.
 */
export class Room {
  readonly bytes: readonly number[]
  /** The bytes of the largest entry, as far as is known, and of the average one. */
  readonly grain: number
  readonly perKey: number
  readonly weights: readonly number[]
  readonly copies: Copies
  readonly #peers: readonly PeerLoad[]
  readonly #settings: Redundancy
  readonly #limits: number[]

  constructor(peers: readonly PeerLoad[], settings: Redundancy) {
    this.bytes = peers.map(peer => peer.bytes)
    this.grain = Math.max(
      ...peers.map(peer => Math.max(peer.largest ?? 0, peer.bytes / Math.max(1, peer.keys)))
    )
    this.perKey = sum(this.bytes) / Math.max(1, sum(peers.map(peer => peer.keys)))
    this.weights = weightsOf(peers)
    this.copies = new Copies(peers, settings)
    this.#peers = peers
    this.#settings = settings
    // Whatever a peer stores besides the ranges of its place in the order, no SHIFT takes away.
    this.#limits = peers.map((peer, at) =>
      Math.max(1, peer.capacity - Math.max(0, peer.stored - this.copies.storedBy(this.bytes, at)))
    )
  }

  /** How full each peer would be, from 0 to 1, if they owned `bytes`. */
  fills(bytes = this.bytes): number[] {
    return this.#limits.map((limit, at) => this.copies.storedBy(bytes, at) / limit)
  }

  /** Whether a REORDER can change what a peer has to store once the bytes are even. */
  get dependsOnOrder(): boolean {
    return !this.copies.isPlain || this.weights.some(weight => weight > 1)
  }

  /**
   * Whether some peer would lack comfort with shares `margin` above the even ones. No SHIFT changes
   * this. A peer that stores every range does not count, since no move could help it.
   */
  isShort(margin: number): boolean {
    const { bytes, weights, copies } = this
    const share = ((1 + margin) * sum(bytes)) / sum(weights)
    return this.#limits.some(
      (limit, at) =>
        copies.held[at].length < bytes.length &&
        share * copies.storedBy(weights, at) > COMFORTABLE * limit
    )
  }

  /**
   * The same as `allows`, for moves whose bytes are estimates. A peer that has shed a few large
   * entries may be well below its limit, and must not be given them back as if they were average
   * ones.
   */
  allowsEstimated(moves: readonly Move[]): boolean {
    return this.allows(moves, 3 * Math.max(0, this.grain - this.perKey))
  }

  /**
   * Whether `moves`, in bytes, overfill no peer on the way, and leave those that gain comfortable
   * with `spare` bytes more.
   */
  allows(moves: readonly Move[], spare = 0): boolean {
    const bytes = this.bytes.slice()
    const total = sum(bytes)
    if (this.#limits.every(limit => total + spare <= COMFORTABLE * limit)) return true
    let { copies } = this
    const peers = this.#peers.map(({ zone, transient }, at) => {
      return { zone, transient, limit: this.#limits[at], before: copies.storedBy(bytes, at) }
    })
    const fit = (most: (limit: number) => number): boolean =>
      peers.every(
        ({ limit, before }, at) => copies.storedBy(bytes, at) <= Math.max(before, most(limit)) + 1
      )
    for (const move of moves) {
      applyMove(bytes, move)
      if (move.type === 'reorder') {
        applyReorder(peers, move)
        if (!copies.isPlain) copies = new Copies(peers, this.#settings)
      }
      if (!fit(limit => limit)) return false
    }
    return fit(limit => COMFORTABLE * limit - spare)
  }

  /**
   * Cuts each SHIFT on the way to `shares` down to what fits when its turn comes. Later plans move
   * the rest.
   */
  trim(moves: readonly Move[], shares: readonly number[]): Shift[] {
    const bytes = this.bytes.slice()
    const [now, then] = [this.fills(), this.fills(shares)]
    return moves
      .filter(move => move.type === 'shift')
      .flatMap(shift => {
        let amount = Math.min(shift.amount, bytes[shift.from])
        this.#limits.forEach((limit, at) => {
          const held = this.copies.held[at]
          if (!held.includes(shift.to) || held.includes(shift.from)) return
          const most = Math.max(PASSING, now[at], then[at]) * limit
          amount = Math.min(amount, Math.round(most - this.copies.storedBy(bytes, at)))
        })
        // Less than an entry would move nothing, or too much, and be asked for again.
        if (amount <= this.grain) return []
        applyMove(bytes, { ...shift, amount })
        return [{ ...shift, amount }]
      })
  }

  /**
   * The most even shares that leave every peer comfortable or, if there are none, the fullest as
   * empty as can be.
   */
  fairShares(): number[] {
    const total = sum(this.bytes)
    const largest = this.#growShares(1, Infinity)
    return this.#growShares(Math.max(COMFORTABLE, total / sum(largest)), total)
  }

  /**
   * Lets all shares grow by their weights until they come to `total`. A share stops when any of its
   * holders reaches `fill`.
   */
  #growShares(fill: number, total: number): number[] {
    const shares = this.bytes.map(() => 0)
    const growing = new Set(shares.keys())
    const { held } = this.copies
    const pace = (positions: number[]): number =>
      sum(positions.map(position => (growing.has(position) ? this.weights[position] : 0)))
    while (growing.size > 0) {
      const rises = held.map((positions, at) => {
        const open = pace(positions)
        return open === 0
          ? Infinity
          : (fill * this.#limits[at] - this.copies.storedBy(shares, at)) / open
      })
      const enough = (total - sum(shares)) / pace([...growing])
      const rise = Math.min(enough, ...rises)
      for (const at of growing) shares[at] += Math.max(0, rise) * this.weights[at]
      if (rise === enough) break
      for (const position of held.filter((_, at) => rises[at] === rise).flat()) {
        growing.delete(position)
      }
    }
    return shares
  }
}
