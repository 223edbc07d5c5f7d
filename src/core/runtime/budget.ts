import { STEP_BYTES, STEP_MS } from '../../limits.js'
import { type Environment, stepKeysOf } from './environment.js'

/** The clock is read once in so many charges. */
const CHARGES_PER_LOOK = 32

/**
 * The work that may be done before the event loop has to turn: so many keys, bytes or milliseconds.
 */
export class Budget {
  readonly #environment: Pick<Environment, 'clock'>
  readonly #whole: Budget | undefined
  readonly #until: number
  #keys: number
  #bytes: number
  #charges = 0
  #spentKeys = 0

  /** What is spent of it is spent of the `whole` too. */
  constructor(environment: Pick<Environment, 'clock' | 'stepKeys'>, steps = 1, whole?: Budget) {
    this.#environment = environment
    this.#whole = whole
    this.#until = environment.clock.now() + steps * STEP_MS
    this.#keys = steps * stepKeysOf(environment)
    this.#bytes = steps * STEP_BYTES
  }

  get isSpent(): boolean {
    return this.#keys <= 0 || this.#bytes <= 0
  }

  get spentKeys(): number {
    return this.#spentKeys
  }

  spend(keys: number, bytes: number): void {
    this.#keys -= keys
    this.#spentKeys += keys
    this.#bytes -= bytes
    this.#charges += Math.max(1, keys)
    this.#whole?.spend(keys, bytes)
    if (this.#charges < CHARGES_PER_LOOK) return
    this.#charges = 0
    if (this.#environment.clock.now() > this.#until) this.#keys = 0
  }
}
