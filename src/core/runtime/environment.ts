import { STEP_KEYS } from '../../limits.js'
import type { Branch } from './branches.js'
import type { Clock, Random } from './clock.js'
import type { Network } from './network.js'

/** The outside world, real or simulated. */
export interface Environment {
  clock: Clock
  random: Random
  network: Network
  reached?: (branch: Branch) => void
  /** In place of `STEP_KEYS`, so that a simulation's little data takes many steps. */
  stepKeys?: number
}

export function stepKeysOf({ stepKeys }: Pick<Environment, 'stepKeys'>): number {
  return stepKeys ?? STEP_KEYS
}
