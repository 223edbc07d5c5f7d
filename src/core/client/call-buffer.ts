import type { CallOptions } from '../../api.js'
import type { Clock } from '../runtime/clock.js'

/** One caller's part of a shared request. */
export interface Call {
  key: string
  signal: AbortSignal | undefined
  reject: (error: unknown) => void
}

interface Bundle<T> {
  calls: T[]
  bytes: number
}

interface BufferLimits {
  calls: number
  bytes: number
  /**
   * While the last request is unanswered, fewer calls than `belowCalls` wait for it, but no longer
   * than `ms`.
   */
  linger?: { belowCalls: number; ms: number }
}

/**
 * Collects the calls made in one turn of the event loop, so that they share requests. Owners answer
 * one by one, so without lingering the requests of callers that wait for each answer would
 * become ever smaller.
 */
export class CallBuffer<T extends Call> {
  readonly #clock: Clock
  readonly #most: BufferLimits
  readonly #send: (calls: T[], options: CallOptions) => Promise<void>
  /** The calls not yet sent, by their timeout. No bundle is empty, or as large as `#most`. */
  readonly #bundles = new Map<number | undefined, Bundle<T>>()
  /** The last request sent, until it ends. Only a buffer that lingers notes it. */
  #unanswered: Promise<void> | undefined
  /** Cancels the timer that ends the lingering, while there is one. */
  #endLinger: (() => void) | undefined
  #isLookDue = false

  constructor(
    clock: Clock,
    most: BufferLimits,
    send: (calls: T[], options: CallOptions) => Promise<void>
  ) {
    this.#clock = clock
    this.#most = most
    this.#send = send
  }

  add(call: T, bytes: number, timeout: number | undefined): void {
    this.#lookSoon()
    let bundle = this.#bundles.get(timeout)
    if (bundle === undefined) this.#bundles.set(timeout, (bundle = { calls: [], bytes: 0 }))
    bundle.calls.push(call)
    bundle.bytes += bytes
    if (bundle.calls.length < this.#most.calls && bundle.bytes < this.#most.bytes) return
    this.#bundles.delete(timeout)
    this.#dispatch(bundle.calls, timeout)
  }

  flush(): void {
    this.#endLinger?.()
    this.#endLinger = undefined
    const bundles = [...this.#bundles]
    this.#bundles.clear()
    for (const [timeout, { calls }] of bundles) this.#dispatch(calls, timeout)
  }

  #lookSoon(): void {
    if (this.#isLookDue) return
    this.#isLookDue = true
    this.#clock.soon(() => {
      this.#isLookDue = false
      const { linger } = this.#most
      let calls = 0
      for (const bundle of this.#bundles.values()) calls += bundle.calls.length
      const mayLinger = linger !== undefined && this.#unanswered !== undefined
      if (mayLinger && calls > 0 && calls < linger.belowCalls) {
        this.#endLinger ??= this.#clock.after(linger.ms, () => this.flush())
      } else {
        this.flush()
      }
    })
  }

  #dispatch(calls: T[], timeout: number | undefined): void {
    const sent = this.#send(calls, { timeout })
    if (this.#most.linger === undefined) return
    this.#unanswered = sent
    void sent.finally(() => {
      if (this.#unanswered !== sent) return
      this.#unanswered = undefined
      if (this.#bundles.size > 0) this.#lookSoon()
    })
  }
}

/** A call that was aborted has been answered already. */
export function stillWanted<T extends Call>(calls: T[]): T[] {
  return calls.filter(call => call.signal?.aborted !== true)
}

export function rejectAll(error: unknown, calls: Call[]): void {
  for (const call of calls) call.reject(error)
}
