// The default policy. It prices evening out each run of neighbours around the heaviest and the
// lightest peer, with and without a REORDER, and takes the step that lowers the sum of squared
// loads most for each key copied.
import { cheapest, Draft } from './draft.js'
import { boundariesOf, heaviest, lightest, sum, type Goal } from './loads.js'
import { splitHeaviest } from './split-heaviest.js'

/** Runs are tried at every length and offset up to this many, and beyond it at ever wider steps. */
const FINE_STEPS = 8
const MAX_STEPS_PER_PEER = 8

/**
 * Evening out a run of neighbours while it gives up a peer, keeps its peers or takes one in.
 */
interface Reshape {
  low: number
  high: number
  /** The position of the peer that goes, or the one in front of which a peer comes. */
  pivot: number
  /** How far the sum of squared loads, each divided by its weight, falls. */
  gain: number
  cost: number
}
type Step = { spread: Reshape } | { drain: Reshape; fill: Reshape }

/**
 * Acts only when the bound is broken, and then by the steps that buy the most evenness for each key
 * copied.
 */
export function thrifty(loads: readonly number[], goal: Goal): Draft {
  return rebalance(loads, goal, true)
}

export function shiftOnly(loads: readonly number[], goal: Goal): Draft {
  return rebalance(loads, goal, false)
}

function rebalance(loads: readonly number[], goal: Goal, mayReorder: boolean): Draft {
  const first = new Draft(loads, goal)
  if (first.isBalanced) return first
  const { shares, weights } = first
  const isLopsided = shares[heaviest(shares)] > (4 * sum(loads)) / sum(weights)
  const starts = [
    first,
    mayReorder ? splitHeaviest(new Draft(loads, goal), goal, false) : undefined,
    mayReorder && isLopsided ? splitHeaviest(new Draft(loads, goal), goal, true) : undefined
  ]
  const improved = starts
    .filter(start => start !== undefined)
    .map(start => improve(start, goal, mayReorder))
  // Local steps can add up to more than evening out everyone, which also leaves the most room for
  // what comes next.
  return cheapest([new Draft(loads, goal).spread(), ...improved])
}

function improve(draft: Draft, goal: Goal, mayReorder: boolean): Draft {
  for (let left = MAX_STEPS_PER_PEER * draft.loads.length; !draft.isBalanced; left--) {
    const step = left > 0 ? bestStep(draft, goal, mayReorder) : undefined
    if (step === undefined) return draft.spread()
    take(draft, step)
  }
  return draft
}

function take(draft: Draft, step: Step): void {
  if ('spread' in step) {
    draft.spread(step.spread.low, step.spread.high)
    return
  }
  const { drain, fill } = step
  const closed = drain.low < fill.low ? 1 : 0
  draft.spread(drain.low, drain.high, drain.pivot)
  draft.reorder(drain.pivot, fill.pivot - closed)
  draft.spread(fill.low - closed, fill.high - closed + 1)
}

function bestStep(draft: Draft, goal: Goal, mayReorder: boolean): Step | undefined {
  const { loads, shares, weights } = draft
  const heavy = heaviest(shares)
  const light = lightest(shares)
  let best: Step | undefined
  let worth = 0
  for (const spread of [...reshapes(draft, heavy, 0, goal), ...reshapes(draft, light, 0, goal)]) {
    if (spread.gain > worth * spread.cost) [best, worth] = [{ spread }, spread.gain / spread.cost]
  }
  if (!mayReorder) return best

  const newCopies =
    loads.length <= goal.replicas ? 0 : (2 * (goal.replicas - 1) * sum(loads)) / loads.length
  // The peer that changes its place is the lightest, or one of the same weight.
  const fills = reshapes(draft, heavy, weights[light], goal)
  for (const drain of reshapes(draft, light, -weights[light], goal)) {
    for (const fill of fills) {
      const gain = drain.gain + fill.gain
      const cost = drain.cost + fill.cost + newCopies
      if (gain > worth * cost && (drain.high <= fill.low || fill.high <= drain.low)) {
        ;[best, worth] = [{ drain, fill }, gain / cost]
      }
    }
  }
  return best
}

/** The runs that hold position `at`, each priced for a `change` of its weight. */
function reshapes({ loads, weights }: Draft, at: number, change: number, goal: Goal): Reshape[] {
  // About 1/ε peers can absorb a whole range within the bound; far longer runs only cost more.
  const longest = Math.min(loads.length, Math.max(4, Math.ceil(4 / goal.epsilon)))
  const first = Math.max(0, at - longest + 1)
  const near = loads.slice(first, at + longest)
  const own = weights.slice(first, at + longest)
  const line = {
    first,
    own,
    boundaries: boundariesOf(near),
    weights: boundariesOf(own),
    squares: boundariesOf(near.map((load, nth) => (load * load) / own[nth]))
  }
  const found: Reshape[] = []
  const stepAt = (length: number): number => Math.ceil(length / FINE_STEPS)
  for (let length = change > 0 ? 1 : 2; length <= longest; length += stepAt(length)) {
    const last = Math.min(at, loads.length - length)
    for (let low = Math.max(0, at - length + 1); ; low = Math.min(last, low + stepAt(length))) {
      found.push(reshape(line, low, length, change, goal))
      if (low === last) break
    }
  }
  return found
}

/** From position `first` on: each peer's `own` weight, and running totals. */
interface Line {
  first: number
  own: number[]
  boundaries: number[]
  weights: number[]
  squares: number[]
}

function reshape(
  { first, own, boundaries, weights, squares }: Line,
  low: number,
  length: number,
  change: number,
  goal: Goal
): Reshape {
  const start = low - first
  const weightUpTo = (nth: number): number => weights[start + nth] - weights[start]
  const peers = weightUpTo(length) + change
  const total = boundaries[start + length] - boundaries[start]
  const share = total / peers
  const whole = Math.floor(share)
  const squaresBefore = squares[start + length] - squares[start]
  const withOneMore = total - peers * whole
  const gain = squaresBefore - peers * whole * whole - withOneMore * (2 * whole + 1)

  // What crosses a boundary if the weight below it stays, as for those below the pivot, or grows
  // by `change`.
  const flow = (nth: number, by: number): number =>
    Math.abs(boundaries[start + nth] - boundaries[start] - (weightUpTo(nth) + by) * share)
  const skip = change < 0 ? 1 : 0
  let moved = 0
  for (let nth = skip; nth <= length; nth++) moved += flow(nth, change)
  const mayPivot = (nth: number): boolean => change >= 0 || own[start + nth] === -change
  let least = mayPivot(0) ? moved : Infinity
  let pivot = 0
  for (let nth = 1; change !== 0 && nth <= length - skip; nth++) {
    moved += flow(nth, 0) - flow(nth - 1 + skip, change)
    if (moved < least && mayPivot(nth)) [least, pivot] = [moved, nth]
  }
  return {
    low,
    high: low + length,
    pivot: low + pivot,
    gain,
    cost: least + goal.handover * (change > 0 ? length : length - 1)
  }
}
