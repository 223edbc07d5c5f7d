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
  readonly #startedAt: number
  readonly #mostMs: number
  readonly #mostKeys: number
  readonly #mostBytes: number
  #keys: number
  #bytes: number
  #spentMs = 0
  #charges = 0
  #spentKeys = 0

  /** What is spent of it is spent of the `whole` too. */
  constructor(environment: Pick<Environment, 'clock' | 'stepKeys'>, steps = 1, whole?: Budget) {
    this.#environment = environment
    this.#whole = whole
    this.#startedAt = environment.clock.now()
    this.#mostMs = steps * STEP_MS
    this.#keys = this.#mostKeys = steps * stepKeysOf(environment)
    this.#bytes = this.#mostBytes = steps * STEP_BYTES
  }

  get isSpent(): boolean {
    return this.#keys <= 0 || this.#bytes <= 0 || this.#spentMs >= this.#mostMs
  }

  /** 1 or more once it is spent. */
  get spentShare(): number {
    const left = Math.min(this.#keys / this.#mostKeys, this.#bytes / this.#mostBytes)
    return Math.max(1 - left, this.#spentMs / this.#mostMs)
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
    this.#spentMs = this.#environment.clock.now() - this.#startedAt
  }
}
