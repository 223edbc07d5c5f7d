// The core does no I/O of its own, so it runs in a simulation as it does on a real platform. This
// folder has the interfaces through which it reaches the world (clock, network, store, channels),
// and the means of waiting and of sharing the event loop that are built on them.
import { LOG_BYTES, STEP_KEYS } from '../../limits.js'
import type { Branch } from './branches.js'
import type { Clock, Random } from './clock.js'
import type { Network } from './network.js'

/** The outside world, real or simulated. */
export interface Environment {
  clock: Clock
  random: Random
  network: Network
  /** Told of each rare path that is taken, so that a simulation can count them. */
  reached?: (branch: Branch) => void
  /** In place of `STEP_KEYS`, so that a simulation's little data takes many steps. */
  stepKeys?: number
}

export function stepKeysOf({ stepKeys }: Pick<Environment, 'stepKeys'>): number {
  return stepKeys ?? STEP_KEYS
}

/** Where steps are short, so is the log: a simulation's readers then fall behind its start. */
export function logBytesOf(environment: Pick<Environment, 'stepKeys'>): number {
  return (LOG_BYTES / STEP_KEYS) * stepKeysOf(environment)
}
