import { BUSY_REQUEST_GAP_MS, COURTESY_FACTOR, MAX_COURTESY_MS } from '../../limits.js'
import type { Clock } from '../runtime/clock.js'
import type { Lifetime } from '../runtime/lifetime.js'

/** Has bulk work leave time to callers. A bulk load makes few requests, so moves do not fall behind one. */
export class Courtesy {
  readonly #clock: Clock
  readonly #life: Lifetime
  #requests = 0

  constructor (clock: Clock, life: Lifetime) {
    this.#clock = clock
    this.#life = life
  }

  noteRequest (): void {
    this.#requests++
  }

  /** Runs one step of bulk work. If callers kept this peer busy meanwhile, it then rests. */
  async step<T> (work: () => Promise<T>): Promise<T> {
    const startedAt = this.#clock.now()
    const before = this.#requests
    const result = await work()
    const tookMs = this.#clock.now() - startedAt
    if (this.#requests - before > 1 + tookMs / BUSY_REQUEST_GAP_MS) await this.#life.sleep(Math.min(COURTESY_FACTOR * tookMs, MAX_COURTESY_MS))
    return result
  }
}
