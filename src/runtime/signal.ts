import type { Clock } from './clock.js'

/** Wakes whoever waits for something to change. They look for themselves at what did. */
export class Signal {
  readonly #clock: Clock
  #waiters = new Set<() => void>()

  constructor (clock: Clock) {
    this.#clock = clock
  }

  /** Resolves at the next `fire()`, or after `ms`. */
  wait (ms: number): Promise<void> {
    return new Promise(resolve => {
      const wake = (): void => {
        this.#waiters.delete(wake)
        cancel()
        resolve()
      }
      const cancel = this.#clock.after(ms, wake)
      this.#waiters.add(wake)
    })
  }

  fire (): void {
    if (this.#waiters.size === 0) return
    const waiters = this.#waiters
    this.#waiters = new Set()
    for (const wake of waiters) wake()
  }
}
