import { sum } from '../../../model/balance/loads.js'
import type { Assignment } from './assignment.js'

/**
 * GreedyBalance (Koutris and Vadivelu, algorithm 1): fills one worker after another, taking the
 * values in the order given. No load exceeds m/p + d, for m rows, p workers and a largest degree of
 * d.
 */
export function greedyBalance(degrees: readonly number[], workers: number): Assignment {
  const share = sum(degrees) / workers
  let worker = 0
  let load = 0
  return degrees.map(degree => {
    // As printed, the algorithm moves on instead of assigning, which would drop this value.
    if (load > share) {
      worker++
      load = 0
    }
    load += degree
    return worker
  })
}
