import type { Lifetime } from './lifetime.js'

interface Waiter {
  weight: number
  admit: () => void
}

/**
 * Lets callers in, in the order of their coming, while their weights fit. One alone always fits.
 */
export class Semaphore {
  /** A change takes effect at the next `release`. */
  capacity: number
  readonly #life: Pick<Lifetime, 'after'>
  readonly #waiters = new Set<Waiter>()
  /** How many callers are inside, and the sum of their weights. */
  #inside = 0
  #weight = 0

  constructor(life: Pick<Lifetime, 'after'>, capacity: number) {
    this.#life = life
    this.capacity = capacity
  }

  get isIdle(): boolean {
    return this.#inside === 0
  }

  /** Enters if that takes no waiting. */
  tryAcquire(weight: number): boolean {
    return this.#waiters.size === 0 && this.#enter(weight)
  }

  /**
   * False if `waitMs` passed first, or the lifetime ended. By then `moreMs` may grant more time, in
   * which it keeps its place.
   */
  acquire(weight: number, waitMs = Infinity, moreMs = (): number => 0): Promise<boolean> {
    if (this.tryAcquire(weight)) return Promise.resolve(true)
    return new Promise(resolve => {
      const onTimeout = (): void => {
        const ms = moreMs()
        if (ms > 0) return void (cancel = this.#life.after(ms, onTimeout))
        this.#waiters.delete(waiter)
        resolve(false)
      }
      let cancel = this.#life.after(waitMs, onTimeout)
      const admit = (): void => {
        cancel()
        resolve(true)
      }
      const waiter = { weight, admit }
      this.#waiters.add(waiter)
    })
  }

  release(weight: number): void {
    this.#inside--
    this.#weight -= weight
    for (const waiter of this.#waiters) {
      if (!this.#enter(waiter.weight)) return
      this.#waiters.delete(waiter)
      waiter.admit()
    }
  }

  #enter(weight: number): boolean {
    if (this.#inside > 0 && this.#weight + weight > this.capacity) return false
    this.#inside++
    this.#weight += weight
    return true
  }
}
