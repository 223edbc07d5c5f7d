import type { Settings } from '../../api.js'
import { Scale } from '../../model/balance/levels.js'
import { type Goal, HANDOVER_KEYS, withinBound } from '../../model/balance/loads.js'
import type { Move } from '../../model/balance/moves.js'
import { POLICIES } from '../../model/balance/policies.js'
import { Population } from './population.js'
import { seededRandom } from './seeded-random.js'
import { type Operation, type WorkloadName, WORKLOADS } from './workloads.js'

const START_KEYS = 1000

export interface Scenario extends Pick<Settings, 'policy' | 'epsilon' | 'replicas'> {
  peers: number
  workload: WorkloadName
  seed: number
}

export interface Outcome {
  operations: number
  movedPerOperation: number
  shifts: number
  reorders: number
  /** Taken after each operation has been rebalanced. */
  worstImbalance: number
}

/** Runs a workload on bare counts of keys. Every move is instant, and there is no slack. */
export class Simulator {
  readonly scenario: Scenario
  readonly population: Population
  readonly operations: number
  done = 0
  readonly #goal: Goal
  readonly #scale: Scale | undefined
  readonly #next: () => Operation
  readonly #tally = { moved: 0, shifts: 0, reorders: 0, worstImbalance: 1 }

  constructor(scenario: Scenario) {
    const { peers, workload, policy, epsilon, replicas, seed } = scenario
    this.scenario = scenario
    this.population = new Population(new Array<number>(peers).fill(START_KEYS))
    this.operations = peers * WORKLOADS[workload].operationsPerPeer
    this.#goal = { epsilon, replicas, slack: 0, handover: HANDOVER_KEYS }
    this.#scale = policy === 'levels' ? new Scale(epsilon) : undefined
    this.#next = WORKLOADS[workload].start(this.population, seededRandom(seed))
  }

  /** Makes one operation, and returns the moves that it led to. */
  step(): readonly Move[] {
    const { population } = this
    const tally = this.#tally
    const [at, change] = this.#next()
    population.change(at, change)
    const moves = this.#mayMove(at, change)
      ? POLICIES[this.scenario.policy](population.loads, this.#goal).settle()
      : []
    if (moves.length > 0) population.apply(moves)
    for (const move of moves) {
      if (move.type === 'reorder') {
        tally.reorders++
      } else {
        tally.shifts++
        tally.moved += move.amount
      }
    }
    tally.worstImbalance = Math.max(tally.worstImbalance, this.imbalance())
    this.done++
    return moves
  }

  imbalance(): number {
    const { loads, heavy, light } = this.population
    return loads[heavy] / loads[light]
  }

  outcome(): Outcome {
    const { moved, shifts, reorders, worstImbalance } = this.#tally
    return {
      operations: this.done,
      movedPerOperation: moved / this.done,
      shifts,
      reorders,
      worstImbalance
    }
  }

  /**
   * Asking the policy means looking at every peer, so it is not asked when its answer cannot have
   * changed.
   */
  #mayMove(at: number, change: number): boolean {
    const { loads, heavy, light } = this.population
    return (
      !withinBound(loads[heavy], loads[light], this.#goal) ||
      this.#scale?.levelOf(loads[at]) !== this.#scale?.levelOf(loads[at] - change)
    )
  }
}
