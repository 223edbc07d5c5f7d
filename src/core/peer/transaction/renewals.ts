import { ABANDONED_MS, MAX_PATIENCE_MS } from '../../../limits.js'
import type { Clock } from '../../runtime/clock.js'

/** How the long commits stand that are anchored at this peer. */
export class Renewals {
  readonly #clock: Clock
  /** When the caller of each last said that it lives; `Infinity` while it waits for the answer. */
  readonly #renewedAt = new Map<string, number>()
  /** When a read first found each closing. */
  readonly #inTheWaySince = new Map<string, number>()

  constructor(clock: Clock) {
    this.#clock = clock
  }

  /** The caller says no more until it has the `answer`, which on a thin link may take long. */
  async renew<T>(txn: string, answer: Promise<T>): Promise<T> {
    this.#renewedAt.set(txn, Infinity)
    try {
      return await answer
    } finally {
      this.#renewedAt.set(txn, this.#clock.now())
    }
  }

  has(txn: string): boolean {
    return this.#renewedAt.has(txn)
  }

  /** Notes that a read has to wait for it. Returns for how long reads have had to. */
  noteInTheWay(txn: string): number {
    const now = this.#clock.now()
    const since = this.#inTheWaySince.get(txn) ?? now
    this.#inTheWaySince.set(txn, since)
    return now - since
  }

  expire(): void {
    const now = this.#clock.now()
    const forget = (times: Map<string, number>, afterMs: number): void => {
      for (const [txn, at] of times) if (now - at > afterMs) times.delete(txn)
    }
    forget(this.#renewedAt, ABANDONED_MS)
    forget(this.#inTheWaySince, 2 * MAX_PATIENCE_MS)
  }
}
