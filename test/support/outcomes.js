import { Simulator } from '../../dist/programs/simulator/simulator.js'

/** Runs a scenario of the balance simulator to its end. */
export function simulate(scenario) {
  const simulator = new Simulator(scenario)
  while (simulator.done < simulator.operations) simulator.step()
  return simulator.outcome()
}

/**
 * What each of `workers` gets, if the item at each position goes to the worker at that of
 * `assignment`.
 */
export function loadsOf(sizes, assignment, workers) {
  const loads = new Array(workers).fill(0)
  for (const [item, size] of sizes.entries()) loads[assignment[item]] += size
  return loads
}
