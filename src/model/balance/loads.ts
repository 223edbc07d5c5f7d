/**
 * What a policy aims for and what a move costs, in the unit of the loads, which are whole numbers.
 */
export interface Goal {
  epsilon: number
  slack: number
  replicas: number
  /** The fixed price of one handover, which keeps a policy from many tiny moves. */
  handover: number
  /** The peers' weights, of which the least is 1. Without them, all are. */
  weights?: readonly number[]
}

/** The fixed price of one handover, in keys. */
export const HANDOVER_KEYS = 20

export function sum(loads: readonly number[], low = 0, high = loads.length): number {
  let total = 0
  for (let at = low; at < high; at++) total += loads[at]
  return total
}

/** The boundaries between the loads laid end to end, from 0 to their total. */
export function boundariesOf(loads: readonly number[]): number[] {
  const boundaries = [0]
  for (let at = 0; at < loads.length; at++) boundaries.push(boundaries[at] + loads[at])
  return boundaries
}

export function heaviest(loads: readonly number[]): number {
  let found = 0
  for (let at = 1; at < loads.length; at++) if (loads[at] > loads[found]) found = at
  return found
}

/** The position of the least; the first, if several tie. */
export function lightest(loads: readonly number[]): number {
  let found = 0
  for (let at = 1; at < loads.length; at++) if (loads[at] < loads[found]) found = at
  return found
}

export function withinBound(largest: number, smallest: number, { epsilon, slack }: Goal): boolean {
  // Whole numbers cannot always be brought closer than 1.
  return largest <= (1 + epsilon) * smallest || largest - smallest <= Math.max(slack, 1)
}

/** Each load divided by its peer's weight, which is how loads are compared. */
export function byWeight(loads: readonly number[], weights: Goal['weights']): readonly number[] {
  return weights === undefined ? loads : loads.map((load, at) => load / weights[at])
}

export function isBalanced(loads: readonly number[], goal: Goal): boolean {
  const shares = byWeight(loads, goal.weights)
  return withinBound(shares[heaviest(shares)], shares[lightest(shares)], goal)
}

export function clamp(value: number, low: number, high: number): number {
  return Math.max(low, Math.min(high, value))
}
