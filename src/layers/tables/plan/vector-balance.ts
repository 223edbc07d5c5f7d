import { lightest, sum } from '../../../model/balance/loads.js'
import { type Assignment, largestFirst, largestOf, zeros } from './assignment.js'

/** Any constant above 1 keeps the paper's bound; a small one punishes a high load most. */
const GAMMA = 1.1

/**
 * Vector load balancing (Koutris and Vadivelu, algorithm 2). Each job goes to the machine where it
 * adds least to the sum of β^load over the components. The bound holds for any order; large jobs
 * first is evenest.
 */
export function vectorBalance(
  jobs: ReadonlyArray<readonly number[]>,
  machines: number
): Assignment {
  const components = jobs.at(0)?.length ?? 0
  const totals = zeros(components).map((_, k) => sum(jobs.map(job => job[k])))
  const lambda = Math.max(1, largestOf(jobs.map(largestOf)), largestOf(totals) / machines)
  const logBeta = Math.log(1 + 1 / GAMMA) / lambda
  // β^load, for each component of each machine.
  const powers = Array.from({ length: machines }, () => zeros(components).fill(1))
  const assignment = zeros(jobs.length)
  for (const j of largestFirst(jobs.map(job => sum(job)))) {
    const growth = jobs[j].map(load => Math.expm1(load * logBeta))
    assignment[j] = lightest(
      powers.map(machine => machine.reduce((cost, power, k) => cost + power * growth[k], 0))
    )
    growth.forEach((factor, k) => {
      powers[assignment[j]][k] *= 1 + factor
    })
  }
  return assignment
}
