// Cells to workers, after Hua and Lee, section 3.
import { lightest, sum } from '../../../model/balance/loads.js'
import { type Assignment, largestFirst, largestOf, zeros } from './assignment.js'

/** The initial distribution: the largest cell left goes to the worker that has least. */
export function distribute(sizes: readonly number[], workers: number): Assignment {
  const assignment = zeros(sizes.length)
  deal(largestFirst(sizes), sizes, zeros(workers), assignment)
  return assignment
}

/**
 * Evens out cells that already have `hosts`. Each host keeps its large cells, and the small ones
 * are dealt out.
 */
export function rebalance(
  sizes: readonly number[],
  hosts: Assignment,
  workers: number
): Assignment {
  const order = largestFirst(sizes)
  // Each worker's cells that it has not yet kept, with the largest at the end.
  const open = Array.from({ length: workers }, (_, worker) =>
    order.filter(cell => hosts[cell] === worker).reverse()
  )
  const loads = zeros(workers)
  const nextSize = (worker: number): number => sizes[open[worker][open[worker].length - 1]] ?? 0
  const keep = (worker: number): void => {
    loads[worker] += nextSize(worker)
    open[worker].pop()
  }

  // In each round everyone catches up with the leader. A round in which someone runs out is
  // finished, and is the last.
  do {
    // Equal sums, as at the start, have no leader: the largest cell of all makes one.
    if (loads.every(load => load === loads[0])) {
      keep(lightest(open.map((_, worker) => -nextSize(worker))))
    }
    const lead = largestOf(loads)
    for (const worker of open.keys()) {
      while (loads[worker] < lead && open[worker].length > 0) keep(worker)
    }
  } while (open.every(cells => cells.length > 0))

  // The paper stops there, so one empty worker would have nearly every cell dealt afresh. Whatever
  // fits under the mean can stay as well.
  const mean = sum(sizes) / workers
  for (const worker of open.keys()) {
    while (open[worker].length > 0 && loads[worker] + nextSize(worker) <= mean) keep(worker)
  }

  const left = new Set(open.flat())
  const toDeal = order.filter(cell => left.has(cell))
  const assignment = [...hosts]
  deal(toDeal, sizes, loads, assignment)
  return assignment
}

function deal(
  cells: readonly number[],
  sizes: readonly number[],
  loads: number[],
  assignment: Assignment
): void {
  for (const cell of cells) {
    assignment[cell] = lightest(loads)
    loads[assignment[cell]] += sizes[cell]
  }
}

export function rowsMoved(sizes: readonly number[], before: Assignment, after: Assignment): number {
  return sum(sizes.filter((_, cell) => before[cell] !== after[cell]))
}
