import type { RangemeshError } from '../../errors.js'
import { diskFailure } from './failures.js'

/**
 * Whether a store may still be used. The first failure is final, wherever it was met: a write that
 * failed, damage found in the background, or a directory that is gone.
 */
export class Health {
  /** Names the store in errors. */
  readonly place: string
  /** Resolves to the failure, if there ever is one. */
  readonly failed: Promise<RangemeshError>
  #failure: RangemeshError | undefined
  #announce!: (failure: RangemeshError) => void

  constructor(place: string) {
    this.place = place
    this.failed = new Promise(resolve => {
      this.#announce = resolve
    })
  }

  get failure(): RangemeshError | undefined {
    return this.#failure
  }

  /** Returns the failure that counts, which may be an earlier one. */
  fail(error: unknown): RangemeshError {
    this.#failure ??= diskFailure(this.place, error)
    this.#announce(this.#failure)
    return this.#failure
  }

  check(): void {
    if (this.#failure !== undefined) throw this.#failure
  }
}
