import { BUSY_REQUEST_GAP_MS, THROTTLE_FACTOR, MAX_THROTTLE_MS } from '../../limits.js'
import type { Clock } from '../runtime/clock.js'
import type { Lifetime } from '../runtime/lifetime.js'

/**
 * Has bulk work leave time to callers. A bulk load makes few requests, so moves do not fall behind
 * one.
 */
export class Throttle {
  readonly #clock: Clock
  readonly #life: Lifetime
  #requests = 0

  constructor(clock: Clock, life: Lifetime) {
    this.#clock = clock
    this.#life = life
  }

  noteRequest(): void {
    this.#requests++
  }

  /** Runs one step of bulk work. If callers kept this peer busy meanwhile, it then rests. */
  async step<T>(work: () => Promise<T>): Promise<T> {
    const startedAt = this.#clock.now()
    const before = this.#requests
    const result = await work()
    const tookMs = this.#clock.now() - startedAt
    if (this.#requests - before > 1 + tookMs / BUSY_REQUEST_GAP_MS) {
      await this.#life.sleep(Math.min(THROTTLE_FACTOR * tookMs, MAX_THROTTLE_MS))
    }
    return result
  }
}
