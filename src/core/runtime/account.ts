import { CALLER_PAGE_READS, MAX_PAGE_READS, PAGE_KEYS } from '../../limits.js'
import type { Lifetime } from './lifetime.js'
import type { Pool } from './pool.js'
import { Line, type Scheduler } from './scheduler.js'
import { Semaphore } from './semaphore.js'

/** A smaller page counts as this. No caller then has more than the peer, so another's is next. */
const LEAST_PAGE_KEYS = (CALLER_PAGE_READS * PAGE_KEYS) / MAX_PAGE_READS

/** What all the accounts of a peer draw on. */
export interface Stocks {
  life: Lifetime
  scheduler: Scheduler
  memory: Pool
  pageReads: Semaphore
}

/**
 * One caller at one peer: a limited invite with all its bearers, a full client, a member, or the
 * peer's own background work. All that is done for it takes its turns, and all that outlives a turn
 * is charged to it.
 */
export class Account {
  /** For a member, its id. */
  readonly id: string
  readonly #stocks: Stocks
  readonly #line = new Line()
  readonly #pageReads: Semaphore
  /** How many times `take` has said true without a `give`. */
  #takings = 0
  #isClosed = false
  readonly #onClose = new Set<() => void>()

  constructor(id: string, stocks: Stocks) {
    this.id = id
    this.#stocks = stocks
    this.#pageReads = new Semaphore(stocks.life, CALLER_PAGE_READS * PAGE_KEYS)
  }

  /** The lower goes first. */
  get rank(): number {
    return this.#stocks.scheduler.rankOf(this.#line)
  }

  get isIdle(): boolean {
    return this.#takings === 0
  }

  /** Its invite has ended, so work that takes many steps may stop. */
  get isClosed(): boolean {
    return this.#isClosed
  }

  close(): void {
    this.#isClosed = true
    for (const listener of this.#onClose) listener()
  }

  /** Returns the function that takes the listener off again. */
  onClose(listener: () => void): () => void {
    this.#onClose.add(listener)
    return () => void this.#onClose.delete(listener)
  }

  /** Runs `task` at its turn, and charges the time until it first waits. */
  run<T>(task: () => T | Promise<T>): T | Promise<T> {
    return this.#stocks.scheduler.run(this.#line, task)
  }

  /** The same for a task whose turn has come some other way. */
  timed<T>(task: () => T): T {
    return this.#stocks.scheduler.timed(this.#line, task)
  }

  /** For work that the clock does not show. */
  charge(keys: number, bytes: number): void {
    this.#stocks.scheduler.charge(this.#line, keys, bytes)
  }

  /**
   * Takes memory, to be given back with `give`. One thing at a time always fits, or a caller that
   * has too much could not ask to free it.
   */
  take(bytes: number): boolean {
    if (this.#takings > 0 && !this.fits(bytes)) return false
    this.#takings++
    this.resize(bytes)
    return true
  }

  fits(bytes: number): boolean {
    return this.#stocks.memory.fits(this.id, bytes)
  }

  /** For something that was taken and has grown by `bytes`, or shrunk. */
  resize(bytes: number): void {
    this.#stocks.memory.add(this.id, bytes)
  }

  give(bytes: number): void {
    this.#takings--
    this.resize(-bytes)
  }

  /**
   * Each page takes memory and one of the few threads that read, so a caller reads only some at a
   * time: more, if they have few `keys`. Undefined if its turn has not come within `waitMs`.
   */
  async readPage<T>(
    keys: number,
    waitMs: number,
    read: () => T | Promise<T>
  ): Promise<T | undefined> {
    const [own, all] = [this.#pageReads, this.#stocks.pageReads]
    const weight = Math.min(PAGE_KEYS, Math.max(keys, LEAST_PAGE_KEYS))
    if (!own.tryAcquire(weight) && !(await own.acquire(weight, waitMs))) return undefined
    try {
      if (!all.tryAcquire(1) && !(await all.acquire(1, waitMs))) return undefined
      try {
        return await this.run(read)
      } finally {
        all.release(1)
      }
    } finally {
      own.release(weight)
    }
  }
}
