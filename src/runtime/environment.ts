import type { Branch } from './branches.js'
import type { Clock, Random } from './clock.js'
import type { Network } from './network.js'

/** The outside world, real or simulated. */
export interface Environment {
  clock: Clock
  random: Random
  network: Network
  reached?: (branch: Branch) => void
}
