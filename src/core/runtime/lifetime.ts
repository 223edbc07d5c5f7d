import { MAX_RETRY_MS } from '../../limits.js'
import type { Clock } from './clock.js'
import { Signal } from './signal.js'

/**
 * The background work of a peer or client. Once stopped, every wait returns and no timer is left.
 */
export class Lifetime {
  readonly #clock: Clock
  readonly #onError: (error: unknown) => void
  readonly #stop: Signal
  readonly #changed: Signal
  #stopped = false
  /** The end of the chain of those who wait in `nextTurn`. */
  #lastTurn = Promise.resolve()

  constructor(clock: Clock, onError: (error: unknown) => void) {
    this.#clock = clock
    this.#onError = onError
    this.#stop = new Signal(clock)
    this.#changed = new Signal(clock)
  }

  get stopped(): boolean {
    return this.#stopped
  }

  /** Lets `task` run by itself. If it throws, that is the end of the whole. */
  spawn(task: Promise<unknown>): void {
    task.catch((error: unknown) => this.fail(error))
  }

  fail(error: unknown): void {
    if (!this.#stopped) this.#onError(error)
  }

  sleep(ms: number): Promise<void> {
    return this.#stopped ? Promise.resolve() : this.#stop.wait(ms)
  }

  /** Calls `run` after `ms` or at the stop, unless the function returned is called first. */
  after(ms: number, run: () => void): () => void {
    return this.#stop.listen(this.#stopped ? 0 : ms, run)
  }

  /**
   * Runs `task` again and again, with `ms` before each run, until the function returned is called.
   */
  every(ms: number, task: () => Promise<unknown>): () => void {
    let isOver = false
    let cancel = (): void => {}
    const schedule = (): void => {
      if (isOver || this.#stopped) return
      cancel = this.after(ms, () => {
        if (!this.#stopped) this.spawn(task().then(schedule))
      })
    }
    schedule()
    return () => {
      isOver = true
      cancel()
    }
  }

  /** Lets the event loop turn. Each caller gets a turn of its own, so their steps never add up. */
  nextTurn(): Promise<void> {
    const turn = (): Promise<void> => new Promise(resolve => this.#clock.soon(resolve))
    this.#lastTurn = this.#lastTurn.then(turn)
    return this.#lastTurn
  }

  /** The layout has changed, or the work on it. What is more frequent has its own signal. */
  changed(): void {
    this.#changed.fire()
  }

  /** Resolves at the next `changed()`, or after `ms`. */
  nextChange(ms: number): Promise<void> {
    return this.#stopped ? Promise.resolve() : this.#changed.wait(ms)
  }

  /** Whether `condition` came true within `ms`. It is looked at whenever `signal` fires. */
  async until(condition: () => boolean, ms: number, signal = this.#changed): Promise<boolean> {
    const deadline = this.#clock.now() + ms
    while (!condition()) {
      const leftMs = deadline - this.#clock.now()
      if (leftMs <= 0 || this.#stopped) return false
      await signal.wait(Math.min(leftMs, MAX_RETRY_MS))
    }
    return true
  }

  stop(): void {
    this.#stopped = true
    this.#stop.fire()
    this.#changed.fire()
  }
}
