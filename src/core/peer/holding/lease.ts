import { LEASE_MARGIN, LEASE_MS } from '../../../limits.js'

/** What a copy has promised the owner of a span, and when it last heard from it. */
export class Lease {
  #until = 0
  #earlierRunUntil = 0
  #owner = ''
  #run = ''
  #heardAt = 0
  #restMs = 0

  /** The last lease has surely run out by then. The copy must not take over before. */
  get until(): number {
    return this.#until
  }

  /** The same for an earlier run of that owner, which may be alive if its directory was copied. */
  get earlierRunUntil(): number {
    return this.#earlierRunUntil
  }

  /** Promises not to take over from this run of the owner for the term of a lease. */
  grant(owner: string, run: string, now: number): void {
    if (owner === this.#owner && run !== this.#run) this.#earlierRunUntil = this.#until
    this.#until = now + LEASE_MS * LEASE_MARGIN
    this.#owner = owner
    this.#run = run
  }

  /** For a span with new bounds, which is bound by what was promised for its `parents`. */
  inherit(parents: readonly Lease[]): void {
    const last = parents.reduce((a, b) => (a.#until > b.#until ? a : b))
    this.#until = last.#until
    this.#earlierRunUntil = last.#earlierRunUntil
    this.#owner = last.#owner
    this.#run = last.#run
  }

  /**
   * `at` is by the clock of `FailureDetector`. The owner's next beat may come `restMs` later than
   * usual.
   */
  hearOwner(at: number, restMs = this.#restMs): void {
    this.#heardAt = at
    this.#restMs = restMs
  }

  /** For how much longer than it said the owner has been silent, by the same clock. */
  silentMs(now: number): number {
    return now - this.#heardAt - this.#restMs
  }
}
