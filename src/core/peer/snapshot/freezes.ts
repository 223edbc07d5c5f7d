import { MAX_FREEZE_MS } from '../../../limits.js'
import type { Lifetime } from '../../runtime/lifetime.js'
import type { Pipeline } from '../owning/pipeline.js'

interface Pause {
  snapshots: Set<string>
  release: () => void
  cancelEnd: () => void
}

/**
 * Keeps spans from changing while snapshots are taken. That buys progress, not safety: a snapshot
 * whose span has changed all the same is found out by `thaw`.
 */
export class Freezes {
  readonly #life: Lifetime
  readonly #pauses = new Map<Pipeline, Pause>()

  constructor(life: Lifetime) {
    this.#life = life
  }

  /** A freeze that joins another does not prolong it, or snapshots could starve the writers. */
  begin(pipeline: Pipeline, snapshot: string, ms: number): void {
    const pause = this.#pauses.get(pipeline) ?? {
      snapshots: new Set(),
      release: pipeline.pauses.take('freeze'),
      cancelEnd: this.#life.after(Math.min(ms, MAX_FREEZE_MS), () => this.#resume(pipeline))
    }
    pause.snapshots.add(snapshot)
    this.#pauses.set(pipeline, pause)
  }

  /** Without a `pipeline`, ends all the freezes of the snapshot. */
  end(snapshot: string, pipeline?: Pipeline): void {
    for (const [frozen, { snapshots }] of this.#pauses) {
      if (frozen === (pipeline ?? frozen)) snapshots.delete(snapshot)
      if (snapshots.size === 0) this.#resume(frozen)
    }
  }

  #resume(pipeline: Pipeline): void {
    const pause = this.#pauses.get(pipeline)
    this.#pauses.delete(pipeline)
    pause?.cancelEnd()
    pause?.release()
  }
}
