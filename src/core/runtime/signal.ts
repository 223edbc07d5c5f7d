import type { Clock } from './clock.js'

/** Wakes whoever waits for something to change. They look for themselves at what did. */
export class Signal {
  readonly #clock: Pick<Clock, 'after'>
  #waiters = new Set<() => void>()

  /** Given a `Lifetime` as its clock, its waits end with that. */
  constructor(clock: Pick<Clock, 'after'>) {
    this.#clock = clock
  }

  /** Resolves at the next `fire()`, or after `ms`. */
  wait(ms: number): Promise<void> {
    return new Promise(resolve => this.listen(ms, resolve))
  }

  /** Calls `run` at that moment instead, unless the function returned is called first. */
  listen(ms: number, run: () => void): () => void {
    const wake = (): void => {
      stop()
      run()
    }
    const cancel = this.#clock.after(ms, wake)
    const stop = (): void => {
      this.#waiters.delete(wake)
      cancel()
    }
    this.#waiters.add(wake)
    return stop
  }

  fire(): void {
    if (this.#waiters.size === 0) return
    const waiters = this.#waiters
    this.#waiters = new Set()
    for (const wake of waiters) wake()
  }
}
