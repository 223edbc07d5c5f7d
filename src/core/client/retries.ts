import type { CallOptions } from '../../api.js'
import { closedError, RangemeshError } from '../../errors.js'
import { DEFAULT_TIMEOUT_MS, MAX_BACKOFF_MS, MAX_RETRY_MS } from '../../limits.js'
import { type Clock, type Moment, msSince } from '../runtime/clock.js'

/** The attempts at one request, up to its deadline. */
export class Retries {
  /** Each failure doubles the pause before the next attempt. */
  failures = 0
  /** Each timeout doubles the time that the next attempt gets. */
  timeouts = 0
  /** What was in the way last, for the error. */
  obstacle = 'no member of the mesh answers'
  /** The keys, packed, that held up the last attempt at a write whose other keys were free. */
  blocked: string | undefined
  readonly #clock: Clock
  readonly #options: CallOptions
  #deadline: number
  #startedAt: number
  /** When any part of the same call last got on. The parts wait behind each other. */
  #call = { servedAt: -Infinity }
  /**
   * When a write was first sent that may have been applied. Once set it stays, and running out of
   * time is `OUTCOME_UNKNOWN` rather than `UNAVAILABLE`.
   */
  #uncertainSince: Moment | undefined

  constructor(clock: Clock, options: CallOptions) {
    this.#clock = clock
    this.#options = options
    this.#startedAt = clock.now()
    this.#deadline = this.#startedAt + (options.timeout ?? DEFAULT_TIMEOUT_MS)
  }

  /** For another request of the same call, which has a timeout of its own. */
  sibling(): Retries {
    const sibling = new Retries(this.#clock, this.#options)
    sibling.#call = this.#call
    return sibling
  }

  /** For one of the parts that a request falls into. */
  fork(): Retries {
    const fork = this.sibling()
    fork.#deadline = this.#deadline
    fork.#startedAt = this.#startedAt
    fork.#uncertainSince = this.#uncertainSince
    fork.failures = this.failures
    return fork
  }

  get isUncertain(): boolean {
    return this.#uncertainSince !== undefined
  }

  /** Whether it goes on for as long as it makes progress. A timeout that was given is kept to. */
  get isPatient(): boolean {
    return this.#options.timeout === undefined
  }

  /** It, or what it waits behind, was getting on at the time `at`. Returns the time now left. */
  noteProgress(at: number): number {
    const lastAt = Math.max(at, this.#call.servedAt)
    if (this.isPatient) this.#deadline = Math.max(this.#deadline, lastAt + DEFAULT_TIMEOUT_MS)
    return this.#deadline - this.#clock.now()
  }

  noteServed(): void {
    this.#call.servedAt = this.#clock.now()
  }

  /** The owner is serving others, which is progress only if this caller's turn comes in the end. */
  noteQueued(): void {
    const at = Math.min(this.#clock.now(), this.#startedAt + MAX_RETRY_MS)
    this.#call.servedAt = Math.max(this.#call.servedAt, at)
  }

  /** Counts a failure, and returns how long to wait before the next attempt. */
  nextPauseMs(): number {
    return Math.min(MAX_BACKOFF_MS, 2 ** this.failures++)
  }

  markUncertain(sentAt: Moment): void {
    this.#uncertainSince ??= sentAt
  }

  /** The time left for another attempt. Throws if there is to be none, or none of `neededMs`. */
  leftMs(isClosed: boolean, neededMs = 0): number {
    this.#options.signal?.throwIfAborted()
    const leftMs = this.noteProgress(-Infinity)
    const since = this.#uncertainSince
    // A retry any later might find that the holders have forgotten the first attempt.
    const isTooLate = since !== undefined && msSince(this.#clock, since) > MAX_RETRY_MS
    if (leftMs >= Math.max(1, neededMs) && !isClosed && !isTooLate) return leftMs
    if (since !== undefined) {
      throw this.unknownOutcome(isClosed ? 'its peer or client was closed' : this.obstacle)
    }
    if (isClosed) throw closedError()
    throw new RangemeshError(
      'UNAVAILABLE',
      `The request was not carried out in time: ${this.obstacle}. Nothing was changed; check the status of the mesh, and try again.`
    )
  }

  unknownOutcome(why: string): RangemeshError {
    return new RangemeshError(
      'OUTCOME_UNKNOWN',
      `A write got no answer: ${why}. It is applied at most once; read the key to see whether it was.`
    )
  }
}
