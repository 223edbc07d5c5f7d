import { UPKEEP_MS } from '../limits.js'

interface State {
  dueMs: number
  failures: number
}

/** Something to try for each of several members: one try at a time, later after each failure. */
export class Backoff {
  readonly #states = new Map<string, State>()

  /** Does nothing unless a try is due. `maxMs` bounds the pause after a failure. */
  run(id: string, attempt: () => Promise<unknown>, afterSuccessMs: number, maxMs: number): void {
    const state = this.#states.get(id) ?? { dueMs: 0, failures: 0 }
    if (performance.now() < state.dueMs) return
    state.dueMs = Infinity
    this.#states.set(id, state)
    attempt().then(
      () => {
        state.failures = 0
        state.dueMs = performance.now() + afterSuccessMs
      },
      () => {
        state.dueMs = performance.now() + Math.min(maxMs, UPKEEP_MS * 2 ** state.failures++)
      }
    )
  }

  /** Ends the pause that followed a success. */
  hurry(id: string): void {
    const state = this.#states.get(id)
    if (state?.failures === 0 && state.dueMs < Infinity) state.dueMs = 0
  }

  hasFailed(id: string): boolean {
    return (this.#states.get(id)?.failures ?? 0) > 0
  }

  keepOnly(isKept: (id: string) => boolean): void {
    for (const id of this.#states.keys()) if (!isKept(id)) this.#states.delete(id)
  }
}
