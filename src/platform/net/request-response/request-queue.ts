import { soon } from '../../system.js'
import { REQUESTS_PER_TURN, TURN_MS } from '../limits.js'

/**
 * Starts one caller's requests in order, but only so many in each turn of the event loop, so that
 * a burst delays neither the heartbeats nor other callers. The count is for the work that a
 * request does after its first `await`, which the clock here cannot see.
 */
export class RequestQueue {
  readonly #waiting = new Set<() => void>()
  #started = 0
  #turnEndsMs = 0
  #isNextTurnDue = false

  /** Runs `start` at the next `startSome()` or in a later turn. It must not throw. */
  add(start: () => void): void {
    this.#waiting.add(start)
    this.#awaitNextTurn()
  }

  /** Starts as many as this turn still allows. */
  startSome(): void {
    for (const start of this.#waiting) {
      this.#awaitNextTurn()
      const nowMs = performance.now()
      if (this.#started === 0) this.#turnEndsMs = nowMs + TURN_MS
      if (this.#started >= REQUESTS_PER_TURN || nowMs > this.#turnEndsMs) return
      this.#started++
      this.#waiting.delete(start)
      start()
    }
  }

  #awaitNextTurn(): void {
    if (this.#isNextTurnDue) return
    this.#isNextTurnDue = true
    soon(() => {
      this.#isNextTurnDue = false
      this.#started = 0
      this.startSome()
    })
  }
}
