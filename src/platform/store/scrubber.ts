import { setTimeout as sleep } from 'node:timers/promises'
import { mayPass } from './failures.js'
import type { Verified } from './leveldb/verify.js'
import { SCRUB_EVERY_MS, SCRUB_RETRY_MS } from './limits.js'

/**
 * Checks in the background the tables that a large store has no time for when it opens, and then
 * all files once a day.
 */
export class Scrubber {
  readonly #running: Promise<void>
  readonly #stopping = new AbortController()

  constructor(
    first: Verified['later'],
    verify: () => Promise<Verified>,
    onDamage: (error: unknown) => void
  ) {
    this.#running = this.#run(first, verify).catch((error: unknown) => {
      if (error !== this.#stopping.signal.reason) onDamage(error)
    })
  }

  async stop(): Promise<void> {
    this.#stopping.abort()
    await this.#running
  }

  async #run(checks: Verified['later'], verify: () => Promise<Verified>): Promise<never> {
    for (;;) {
      for (const check of checks) await this.#patiently(check)
      await this.#sleep(SCRUB_EVERY_MS)
      checks = (await this.#patiently(verify)).later
    }
  }

  async #patiently<T>(work: () => Promise<T>): Promise<T> {
    for (;;) {
      this.#stopping.signal.throwIfAborted()
      try {
        return await work()
      } catch (error) {
        if (!mayPass(error)) throw error
        await this.#sleep(SCRUB_RETRY_MS)
      }
    }
  }

  async #sleep(ms: number): Promise<void> {
    await sleep(ms, undefined, { signal: this.#stopping.signal, ref: false }).catch(() => {})
  }
}
