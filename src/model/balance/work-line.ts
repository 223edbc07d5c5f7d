import { boundariesOf, sum } from './loads.js'
import { unnamedWork, weightsOf } from './measure.js'
import type { PeerLoad } from './moves.js'

/** Work is planned in thousandths, so that loads are whole numbers. */
export const WORK_SCALE = 1000

/**
 * The work of all peers laid end to end in key order. A busy key is a stretch of it that cannot be
 * cut.
 */
export class WorkLine {
  readonly loads: number[]
  readonly weights: number[]
  /**
   * For each peer, the most work that may fall on one key besides the busy keys that it has named.
   */
  readonly grains: number[] = []
  readonly #total: number
  readonly #busyKeys: Array<{ low: number; high: number; owner: number }> = []

  constructor(peers: readonly PeerLoad[]) {
    this.loads = peers.map(peer => Math.round(peer.work * WORK_SCALE))
    this.weights = weightsOf(peers)
    this.#total = sum(this.loads)
    const boundaries = boundariesOf(this.loads)
    for (const [owner, peer] of peers.entries()) {
      const { work, hottest, busyKeys = [{ below: (work - hottest) / 2, work: hottest }] } = peer
      const place = (below: number): number =>
        Math.min(boundaries[owner + 1], boundaries[owner] + Math.round(below * WORK_SCALE))
      for (const key of busyKeys) {
        this.#busyKeys.push({ low: place(key.below), high: place(key.below + key.work), owner })
      }
      this.grains.push(WORK_SCALE * unnamedWork({ work, busyKeys }))
    }
  }

  /** The work on the busiest key. */
  hottest(): number {
    return this.#busyKeys.reduce((most, { low, high }) => Math.max(most, high - low), 0)
  }

  /**
   * The least work that any placing of the boundaries leaves to the busiest peer, to within 1%. A
   * peak is for a weight of 1.
   */
  leastPeak(): number {
    const { weights } = this
    let low = Math.max(this.#total / sum(weights), this.hottest() / Math.max(...weights))
    let high = low + this.hottest() + this.loads.length
    while (high - low > Math.max(1, low / 100)) {
      const peak = Math.floor((low + high + 1) / 2)
      if (weights.reduce((at, weight) => this.#forward(at + peak * weight), 0) >= this.#total) {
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
  capped({ loads, weights }: Pick<WorkLine, 'loads' | 'weights'>, peak: number): number[] {
    const peaks = weights.map(weight => Math.ceil(peak * weight))
    const boundaries = boundariesOf(loads)
    const needed = boundaries.map(() => this.#total)
    for (let at = loads.length - 1; at > 0; at--) {
      const hot = this.#busyKeys.find(
        ({ low, high, owner }) => owner === at - 1 && high - low > peaks[owner] / 2
      )
      needed[at] = Math.max(this.#backward(needed[at + 1] - peaks[at]), hot?.high ?? 0)
    }
    let low = 0
    return loads.map((_, at) => {
      const wanted = Math.max(low, boundaries[at + 1], needed[at + 1])
      const farthest = at + 1 === loads.length ? this.#total : this.#forward(low + peaks[at])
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
