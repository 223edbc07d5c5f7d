import { boundariesOf, sum } from './loads.js'
import type { PeerLoad } from './moves.js'

/** Work is planned in thousandths, so that loads are whole numbers. */
export const WORK_SCALE = 1000

/**
 * The work of all peers laid end to end in key order. A busy key is a stretch of it that cannot be
 * cut.
 */
export class WorkLine {
  readonly loads: number[]
  /**
   * For each peer, the most work that may fall on one key besides the busy keys that it has named.
   */
  readonly grains: number[] = []
  readonly #total: number
  readonly #busyKeys: Array<{ low: number; high: number; owner: number }> = []

  constructor(peers: readonly PeerLoad[]) {
    this.loads = peers.map(peer => Math.round(peer.work * WORK_SCALE))
    this.#total = sum(this.loads)
    const boundaries = boundariesOf(this.loads)
    for (const [owner, peer] of peers.entries()) {
      const { work, hottest, busyKeys = [{ below: (work - hottest) / 2, work: hottest }] } = peer
      const place = (below: number): number =>
        Math.min(boundaries[owner + 1], boundaries[owner] + Math.round(below * WORK_SCALE))
      for (const key of busyKeys) {
        this.#busyKeys.push({ low: place(key.below), high: place(key.below + key.work), owner })
      }
      const named = busyKeys.map(key => key.work)
      this.grains.push(WORK_SCALE * Math.max(0, Math.min(work - sum(named), ...named)))
    }
  }

  /** The work on the busiest key. */
  hottest(): number {
    return this.#busyKeys.reduce((most, { low, high }) => Math.max(most, high - low), 0)
  }

  /** The least work that any placing of the boundaries leaves to the busiest peer, to within 1%. */
  leastPeak(): number {
    let low = Math.max(this.#total / this.loads.length, this.hottest())
    let high = low + this.hottest() + this.loads.length
    while (high - low > Math.max(1, low / 100)) {
      const peak = Math.floor((low + high + 1) / 2)
      if (this.loads.reduce(at => this.#forward(at + peak), 0) >= this.#total) {
        high = Math.min(peak, high - 1)
      } else {
        low = peak
      }
    }
    return Math.ceil(high)
  }

  /**
   * Loads of at most `peak`, with boundaries near those of `loads`, and a hot key left with its
   * owner where it can be.
   */
  capped(loads: readonly number[], peak: number): number[] {
    const boundaries = boundariesOf(loads)
    const needed = boundaries.map(() => this.#total)
    for (let at = loads.length - 1; at > 0; at--) {
      const hot = this.#busyKeys.find(
        ({ low, high, owner }) => owner === at - 1 && high - low > peak / 2
      )
      needed[at] = Math.max(this.#backward(needed[at + 1] - peak), hot?.high ?? 0)
    }
    let low = 0
    return loads.map((_, at) => {
      const wanted = Math.max(low, boundaries[at + 1], needed[at + 1])
      const farthest = at + 1 === loads.length ? this.#total : this.#forward(low + peak)
      const load = Math.min(wanted, farthest) - low
      low += load
      return load
    })
  }

  /** How far a range can reach toward `high`. */
  #forward(high: number): number {
    return this.#busyKeys.find(key => key.low < high && high < key.high)?.low ?? high
  }

  #backward(low: number): number {
    return this.#busyKeys.find(key => key.low < low && low < key.high)?.high ?? low
  }
}
