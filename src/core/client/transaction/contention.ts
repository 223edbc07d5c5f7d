import { CONTENDERS_PER_KEY, MAX_BATCH_BYTES } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import type { Lifetime } from '../../runtime/lifetime.js'
import { Semaphore } from '../../runtime/semaphore.js'

/**
 * Keeps the transactions of one client from swamping the owners. Of those that want one key only
 * one can commit at a time, so the others wait here, where waiting costs nothing.
 */
export class Contention {
  /** Bounds the bytes of the commits that are sent in parts. */
  readonly largeCommits: Semaphore
  /** While a transaction with claims runs its function, it is told what this client writes. */
  readonly writeListeners = new Set<(key: Bytes) => void>()
  readonly #life: Lifetime
  /** The turns at each key for which some transaction has or awaits one. */
  readonly #lines = new Map<Bytes, Semaphore>()
  /** The keys that a commit under way has both read and written. */
  readonly #updating = new Set<Bytes>()

  constructor(life: Lifetime) {
    this.#life = life
    this.largeCommits = new Semaphore(life, MAX_BATCH_BYTES)
  }

  noteWrite(key: Bytes): void {
    for (const listener of this.writeListeners) listener(key)
  }

  /** Whether an update of `key` would only get in the way of another. */
  isBusy(key: Bytes): boolean {
    return this.#updating.has(key) || this.#lines.has(key)
  }

  async whileUpdating<T>(keys: readonly Bytes[], commit: () => Promise<T>): Promise<T> {
    for (const key of keys) this.#updating.add(key)
    try {
      return await commit()
    } finally {
      for (const key of keys) this.#updating.delete(key)
    }
  }

  /** Waits for a turn at `key`. Resolves to the function that ends it, unless time ran out. */
  async awaitTurn(key: Bytes, waitMs: number): Promise<(() => void) | undefined> {
    const line = this.#lines.get(key) ?? new Semaphore(this.#life, CONTENDERS_PER_KEY)
    this.#lines.set(key, line)
    if (!(await line.acquire(1, waitMs))) return undefined
    return () => {
      line.release(1)
      if (line.isIdle) this.#lines.delete(key)
    }
  }
}
