import { ABANDONED_MS } from '../../../limits.js'
import type { Clock } from '../../runtime/clock.js'

/** The long commits, anchored at this peer, whose callers have lately said that they live. */
export class Renewals {
  readonly #clock: Clock
  readonly #renewedAt = new Map<string, number>()

  constructor(clock: Clock) {
    this.#clock = clock
  }

  renew(txn: string): void {
    this.#renewedAt.set(txn, this.#clock.now())
  }

  has(txn: string): boolean {
    return this.#renewedAt.has(txn)
  }

  expire(): void {
    const now = this.#clock.now()
    for (const [txn, at] of this.#renewedAt) {
      if (now - at > ABANDONED_MS) this.#renewedAt.delete(txn)
    }
  }
}
