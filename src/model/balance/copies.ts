import { type Redundancy, Ring } from '../layout/ring.js'
import type { Traits } from '../layout/traits.js'

/** What each peer stores once the ranges are at rest. */
export class Copies {
  /** For each peer, the positions of the ranges that it stores, its own among them. */
  readonly held: number[][]
  /** Whether those are its nearest neighbours', in any order of the peers. */
  readonly isPlain: boolean

  constructor(peers: readonly Traits[], settings: Redundancy) {
    const seats = peers.map(({ zone, transient }, at) => ({ zone, transient, at }))
    const ring = new Ring(seats, settings)
    this.isPlain = ring.isPlain
    this.held = peers.map(() => [])
    for (const home of peers.keys()) {
      for (const { at } of ring.holdersOf(home)) this.held[at].push(home)
    }
  }

  /** The load that the peer at `at` stores, copies included. */
  storedBy(loads: readonly number[], at: number): number {
    return this.held[at].reduce((total, position) => total + loads[position], 0)
  }
}
