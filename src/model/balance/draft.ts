import { boundariesOf, byWeight, clamp, isBalanced, lightest, sum, type Goal } from './loads.js'
import type { Move } from './moves.js'
import { applyMove, applyReorder, costOf } from './replay.js'

/**
 * A plan in the making. A policy edits `loads` until it likes them, and only the net flow over each
 * boundary becomes a SHIFT, so no key crosses a boundary and back however many steps the policy
 * took.
 */
export class Draft {
  /** The loads wanted, by position. Edits must keep their total. */
  readonly loads: number[]
  readonly weights: number[]
  /** The loads once the moves written down so far are made. */
  readonly #current: number[]
  readonly #moves: Move[] = []
  readonly #goal: Goal
  readonly #before: readonly number[]

  constructor(loads: readonly number[], goal: Goal) {
    this.loads = loads.slice()
    this.weights = goal.weights?.slice() ?? loads.map(() => 1)
    this.#current = loads.slice()
    this.#goal = goal
    this.#before = loads
  }

  /** The loads wanted, each divided by its peer's weight. */
  get shares(): readonly number[] {
    return byWeight(this.loads, this.#goal.weights && this.weights)
  }

  get isBalanced(): boolean {
    return isBalanced(this.shares, { ...this.#goal, weights: undefined })
  }

  /**
   * Evens out the positions from `low` up to but not including `high`. The one at `except` is left
   * with nothing.
   */
  spread(low = 0, high = this.loads.length, except = -1): this {
    let left = sum(this.loads, low, high)
    let takers = sum(this.weights, low, high) - (except < 0 ? 0 : this.weights[except])
    for (let at = low; at < high; at++) {
      const weight = at === except ? 0 : this.weights[at]
      // No weight is below 1, so the last taker is known whatever was lost in rounding.
      const isLast = takers - weight < 0.5
      this.loads[at] = isLast ? left : Math.round((left * weight) / takers)
      left -= this.loads[at]
      takers -= weight
    }
    return this
  }

  /** Takes every boundary `part` of the way to where `target` has it. */
  toward(target: readonly number[], part: number): this {
    const from = boundariesOf(this.loads)
    const reached = boundariesOf(target).map((to, nth) =>
      nth === target.length ? from[nth] : Math.round(from[nth] + part * (to - from[nth]))
    )
    for (let at = 0; at < target.length; at++) this.loads[at] = reached[at + 1] - reached[at]
    return this
  }

  /**
   * Empties the peer at `from`, whose wanted load is 0, and puts it back so that its position is
   * `to`.
   */
  reorder(from: number, to: number): void {
    const down = clamp(
      sum(this.loads, 0, from) - sum(this.#current, 0, from),
      0,
      this.#current[from]
    )
    const up = this.#current[from] - down
    if (down > 0) this.#shift(from, from - 1, down, up === 0)
    // A peer without load may still own a range, which it has to give up.
    if (up > 0 || down === 0) {
      this.#shift(from, from + 1 < this.#current.length ? from + 1 : from - 1, up, true)
    }
    const move = { type: 'reorder', from, to } as const
    applyReorder(this.loads, move)
    applyReorder(this.weights, move)
    this.#write(move)
  }

  /** Writes down the SHIFTs that are still needed to reach `loads`, and returns all the moves. */
  settle(): Move[] {
    const { loads } = this
    const current = this.#current
    const upward: number[] = []
    const downward: number[] = []
    const flows: number[] = []
    for (let at = 0, flow = 0; at < current.length - 1; at++) {
      flows.push((flow += current[at] - loads[at]))
      if (flow > 0) upward.push(at)
      if (flow < 0) downward.push(at + 1)
    }
    this.#shiftAlong(upward.reverse(), +1, from => flows[from])
    this.#shiftAlong(downward, -1, from => -flows[from - 1])
    return this.#moves
  }

  cost(): number {
    return costOf(this.#before, this.settle(), this.#goal)
  }

  /**
   * Starts at the far end of the flow, so that a peer makes room before it receives, unless it must
   * receive first.
   */
  #shiftAlong(senders: number[], step: number, amountOf: (from: number) => number): void {
    const waiting: number[] = []
    for (const from of senders) {
      if (this.#current[from] > amountOf(from))
        this.#shift(from, from + step, amountOf(from), false)
      else waiting.push(from)
    }
    for (const from of waiting.reverse()) this.#shift(from, from + step, amountOf(from), false)
  }

  #shift(from: number, to: number, amount: number, all: boolean): void {
    this.#write({ type: 'shift', from, to, amount, all })
  }

  #write(move: Move): void {
    applyMove(this.#current, move)
    this.#moves.push(move)
  }
}

/** The first of those that cost least. */
export function cheapest(drafts: readonly Draft[]): Draft {
  return drafts[lightest(drafts.map(draft => draft.cost()))]
}
