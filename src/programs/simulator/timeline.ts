import type { Move } from '../../model/balance/moves.js'
import type { Simulator } from './simulator.js'

const SLICES = 200
/** More peers than this share rows. */
const MAX_ROWS = 64

/** One of the equal parts into which a run is cut. */
export interface Slice {
  /** As they were at its end. */
  largest: number
  smallest: number
  /** The mean load of each row of neighbours, in key order. */
  rows: number[]
  /** The least and the most in its course. */
  imbalance: [least: number, most: number]
  /**
   * For each REORDER, the rows that it left and entered. Those that would look alike count once.
   */
  reorders: Map<string, [from: number, to: number]>
  /** The rows from which a peer went. */
  departures: Set<number>
}

/** What a plot needs of a simulation, in bounded memory. */
export class Timeline {
  readonly slices: Slice[] = []
  readonly simulator: Simulator
  #least = Infinity
  #most = 1
  #reorders: Slice['reorders'] = new Map()
  #departures = new Set<number>()

  constructor(simulator: Simulator) {
    this.simulator = simulator
  }

  /** Called after each operation, with the moves that it led to. */
  note(moves: readonly Move[]): void {
    const { simulator } = this
    this.#least = Math.min(this.#least, simulator.imbalance())
    this.#most = Math.max(this.#most, simulator.imbalance())
    if (simulator.departed !== undefined) this.#departures.add(this.#rowOf(simulator.departed))
    for (const { type, from, to } of moves) {
      if (type === 'reorder') {
        this.#reorders.set(`${this.#rowOf(from)} ${this.#rowOf(to)}`, [
          this.#rowOf(from),
          this.#rowOf(to)
        ])
      }
    }
    if (simulator.done * SLICES >= (this.slices.length + 1) * simulator.operations) this.#endSlice()
  }

  #endSlice(): void {
    const { loads, heavy, light } = this.simulator.population
    const rows: Array<{ total: number; peers: number }> = []
    loads.forEach((load, at) => {
      const row = (rows[this.#rowOf(at)] ??= { total: 0, peers: 0 })
      row.total += load
      row.peers++
    })
    this.slices.push({
      largest: loads[heavy],
      smallest: loads[light],
      rows: rows.map(({ total, peers }) => total / peers),
      imbalance: [this.#least, this.#most],
      reorders: this.#reorders,
      departures: this.#departures
    })
    this.#departures = new Set()
    this.#least = Infinity
    this.#most = 1
    this.#reorders = new Map()
  }

  #rowOf(position: number): number {
    const { peers } = this.simulator.scenario
    return Math.floor((position * Math.min(peers, MAX_ROWS)) / peers)
  }
}
