import { type Assignment, zeros } from './assignment.js'

/** The two joined columns of the first table. A join on one column has a single value on axis 1. */
export type Axis = 0 | 1
export const AXES: readonly Axis[] = [0, 1]
export type Both<T> = [T, T]

/**
 * How many rows have each pair of values. Values are numbered from 0, and `values` says how many an
 * axis has.
 */
export interface Pairs {
  values: Both<number>
  counts: Array<{ at: Both<number>; rows: number }>
}

export function both<T>(make: (axis: Axis) => T): Both<T> {
  return [make(0), make(1)]
}

export function across(axis: Axis): Axis {
  return axis === 0 ? 1 : 0
}

export function degreesOf(pairs: Pairs, axis: Axis): number[] {
  const degrees = zeros(pairs.values[axis])
  for (const { at, rows } of pairs.counts) degrees[at[axis]] += rows
  return degrees
}

export function workerAt(shape: Both<number>, x: number, y: number): number {
  return x * shape[1] + y
}

export function loadsIn(pairs: Pairs, shape: Both<number>, places: Both<Assignment>): number[] {
  const loads = zeros(shape[0] * shape[1])
  for (const { at, rows } of pairs.counts) {
    loads[workerAt(shape, places[0][at[0]], places[1][at[1]])] += rows
  }
  return loads
}
