import type { CallOptions } from '../api.js'
import type { Clock } from '../runtime/clock.js'

/** One caller's part of a shared request. */
export interface Call { key: string, signal: AbortSignal | undefined, reject: (error: unknown) => void }

interface Bundle<T> { calls: T[], bytes: number }

/** Collects the calls made in one turn of the event loop, so that they share requests. */
export class Gatherer<T extends Call> {
  readonly #clock: Clock
  readonly #most: { calls: number, bytes: number }
  readonly #send: (calls: T[], options: CallOptions) => void
  /** By timeout. */
  readonly #bundles = new Map<number | undefined, Bundle<T>>()

  constructor (clock: Clock, most: { calls: number, bytes: number }, send: (calls: T[], options: CallOptions) => void) {
    this.#clock = clock
    this.#most = most
    this.#send = send
  }

  add (call: T, bytes: number, timeout: number | undefined): void {
    if (this.#bundles.size === 0) this.#clock.soon(() => this.flush())
    let bundle = this.#bundles.get(timeout)
    if (bundle === undefined) this.#bundles.set(timeout, bundle = { calls: [], bytes: 0 })
    bundle.calls.push(call)
    bundle.bytes += bytes
    if (bundle.calls.length < this.#most.calls && bundle.bytes < this.#most.bytes) return
    this.#bundles.delete(timeout)
    this.#send(bundle.calls, { timeout })
  }

  flush (): void {
    const bundles = [...this.#bundles]
    this.#bundles.clear()
    for (const [timeout, { calls }] of bundles) this.#send(calls, { timeout })
  }
}

/** A call that was aborted has been answered already. */
export function stillWanted<T extends Call> (calls: T[]): T[] {
  return calls.filter(call => call.signal?.aborted !== true)
}

export function rejectAll (error: unknown, calls: Call[]): void {
  for (const call of calls) call.reject(error)
}
