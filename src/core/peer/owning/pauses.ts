/**
 * Why a span starts no batch: it is about to be sealed; a transfer or a cut has to catch up with
 * the writes; or a snapshot is being taken.
 */
type PauseReason = 'closing' | 'transfer' | 'cut' | 'freeze'

/** The reasons for which a span's writes wait. Each is taken, and then released. */
export class Pauses {
  readonly #taken = new Set<{ reason: PauseReason }>()
  readonly #onRelease: () => void

  constructor(onRelease: () => void) {
    this.#onRelease = onRelease
  }

  get isAny(): boolean {
    return this.#taken.size > 0
  }

  has(reason: PauseReason): boolean {
    return [...this.#taken].some(pause => pause.reason === reason)
  }

  /** Returns what releases it. */
  take(reason: PauseReason): () => void {
    const pause = { reason }
    this.#taken.add(pause)
    return () => {
      if (this.#taken.delete(pause)) this.#onRelease()
    }
  }
}
