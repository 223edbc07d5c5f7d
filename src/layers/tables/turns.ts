import { abortable, Semaphore } from '../../core/client/layer-host.js'

/** Nobody gives up but by a signal. */
const NO_TIMERS = { after: () => () => {} }

/** Lets work in, in the order of its coming, while its weights fit. */
export class Turns {
  readonly #semaphore: Semaphore

  constructor(capacity: number) {
    this.#semaphore = new Semaphore(NO_TIMERS, capacity)
  }

  /** Resolves to the function that ends the turn, which may be called again. */
  async take(weight: number, signal: AbortSignal | undefined): Promise<() => void> {
    const admitted = this.#semaphore.acquire(weight)
    let hasEnded = false
    const end = (): void => {
      if (!hasEnded) void admitted.then(() => this.#semaphore.release(weight))
      hasEnded = true
    }
    try {
      await abortable(signal, () => admitted)
    } catch (error) {
      end()
      throw error
    }
    return end
  }
}
