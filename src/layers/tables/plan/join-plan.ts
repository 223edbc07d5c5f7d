import { lightest, sum } from '../../../model/balance/loads.js'
import { ownTurn } from '../../pace.js'
import type { Strategy } from '../api.js'
import { type Assignment, largestOf } from './assignment.js'
import type { Degrees } from './degrees.js'
import { distribute } from './distribute.js'
import { greedyBalance } from './greedy-balance.js'
import { across, AXES, both, type Both, degreesOf, loadsIn, type Pairs } from './pairs.js'
import { placeAgainst, twoBalance } from './two-balance.js'

const REFINEMENTS = 2

/**
 * Where rows go: a row whose value is in `groups[axis][i]` goes to place `places[axis][i]` along
 * that axis.
 */
export interface Routes {
  shape: Both<number>
  bits: number
  groups: Both<number[]>
  places: Both<Assignment>
}

interface Problem {
  strategy: Strategy
  workers: number
  /** Of the first table. */
  degrees: Degrees
  /** For each of the one or two joined columns, the rows of the other tables that join on it. */
  otherRows: number[]
}

interface Plan {
  routes: Routes
  loads: number[]
  lowerBound: number
}

/** One pass over all the counts fills a turn of the event loop, and a plan takes many. */
async function step<T>(work: () => T): Promise<T> {
  await ownTurn()
  return work()
}

export async function planJoin({ strategy, workers, degrees, otherRows }: Problem): Promise<Plan> {
  const { groups, pairs } = await step(() => degrees.pairs())
  await ownTurn()
  const shape: Both<number> =
    otherRows.length === 1 ? [workers, 1] : chooseShape(pairs, workers, otherRows)
  let places: Both<Assignment>
  if (strategy === 'hash') places = both(axis => groups[axis].map(group => group % shape[axis]))
  else if (strategy === 'greedy') places = greedily(pairs, shape)
  else places = await balanced(pairs, shape)
  await ownTurn()
  return {
    routes: { shape, bits: degrees.bits, groups, places },
    loads: loadsIn(pairs, shape, places),
    lowerBound: lowerBound(pairs, shape)
  }
}

/**
 * Koutris and Vadivelu, lemma 3.1. All rows with one value share a line of the rectangle; those
 * with one pair, a worker.
 */
export function lowerBound(pairs: Pairs, shape: Both<number>): number {
  const rows = pairs.counts.map(count => count.rows)
  const byLine = AXES.map(axis => largestOf(degreesOf(pairs, axis)) / shape[across(axis)])
  return Math.max(sum(rows) / (shape[0] * shape[1]), ...byLine, largestOf(rows))
}

/**
 * The rectangle that sends a worker fewest rows. A row of another table is copied to a whole line
 * of it.
 */
export function chooseShape(
  pairs: Pairs,
  workers: number,
  otherRows: readonly number[]
): Both<number> {
  const shapes: Array<Both<number>> = []
  for (let side = workers; side >= 1; side--) {
    if (workers % side === 0) shapes.push([side, workers / side])
  }
  return shapes[
    lightest(
      shapes.map(
        shape => lowerBound(pairs, shape) + sum(AXES.map(axis => otherRows[axis] / shape[axis]))
      )
    )
  ]
}

function greedily(pairs: Pairs, shape: Both<number>): Both<Assignment> {
  return both(axis => greedyBalance(degreesOf(pairs, axis), shape[axis]))
}

/** The best of several plans, the greedy one among them, so it is never worse than that. */
async function balanced(pairs: Pairs, shape: Both<number>): Promise<Both<Assignment>> {
  const plans = [
    await step(() => both(axis => distribute(degreesOf(pairs, axis), shape[axis]))),
    await step(() => greedily(pairs, shape))
  ]
  if (shape[0] > 1 && shape[1] > 1) {
    // 2-Balance places its heavy values greedily, which can overfill a line. Placing each axis
    // again, against the other, takes that out.
    let plan = await step(() => twoBalance(pairs, shape))
    plans.push(plan)
    for (let round = 0; round < REFINEMENTS; round++) {
      const x = await step(() => placeAgainst(pairs, shape, 0, plan[1]))
      plan = [x, await step(() => placeAgainst(pairs, shape, 1, x))]
      plans.push(plan)
    }
  }
  await ownTurn()
  return plans[lightest(plans.map(plan => largestOf(loadsIn(pairs, shape, plan))))]
}
