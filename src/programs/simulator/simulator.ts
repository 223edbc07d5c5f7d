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
  /** How many times in the run a peer goes, and a newcomer comes. */
  churn?: number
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
  /** Where the peer stood that went during the last operation, if one did. */
  departed: number | undefined
  readonly #random: () => number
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
    this.#random = seededRandom(seed)
    this.#next = WORKLOADS[workload].start(this.population, this.#random)
  }

  /** Makes one operation, and returns the moves that it led to. */
  step(): readonly Move[] {
    const { population } = this
    const tally = this.#tally
    const [at, change] = this.#next()
    population.change(at, change)
    const { churn = 0, policy } = this.scenario
    const dueBy = (done: number): number => Math.floor((done * churn) / this.operations + 0.5)
    const mayMove = this.#mayMove(at, change)
    this.departed = dueBy(this.done + 1) > dueBy(this.done) ? this.#replacePeer() : undefined
    const moves =
      mayMove || this.departed !== undefined
        ? POLICIES[policy](population.loads, this.#goal).settle()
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

  /** One leaves its keys to its lighter neighbour, and a newcomer lands beside the heaviest. */
  #replacePeer(): number {
    const { population } = this
    const { loads } = population
    const from = Math.floor(this.#random() * loads.length)
    const to = (loads[from - 1] ?? Infinity) < (loads[from + 1] ?? Infinity) ? from - 1 : from + 1
    this.#tally.moved += loads[from]
    if (loads.length === 1) return from
    population.apply([{ type: 'shift', from, to, amount: loads[from], all: true }])
    const { heavy } = population
    population.apply([{ type: 'reorder', from, to: heavy > from ? heavy : heavy + 1 }])
    return from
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
