import { SILENCE_MS } from '../../../limits.js'
import { type Layout, spanIf } from '../../../model/layout/layout.js'
import { type Context, isActive } from '../context.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import { Ownership } from './ownership.js'

/** The spans that this peer owns. */
export class Ownerships {
  readonly #context: Context
  readonly #replicas: ReplicaStore
  /** By `low`. */
  readonly #ownerships = new Map<string, Ownership>()
  /** The pause for each thousand keys added that the planner asked for, and when that lapses. */
  #pace = { ms: 0, until: 0 }

  constructor(context: Context, replicas: ReplicaStore) {
    this.#context = context
    this.#replicas = replicas
  }

  get all(): Ownership[] {
    return [...this.#ownerships.values()]
  }

  /** The ownership of this span, if it is at that version. */
  of({ low, version }: { low: string; version: number }): Ownership | undefined {
    const ownership = this.#ownerships.get(low)
    return ownership?.span.version === version ? ownership : undefined
  }

  /** The planner's word lapses unless it is repeated. */
  setPace(ms: number): void {
    this.#pace = { ms, until: this.#context.clock.now() + SILENCE_MS }
  }

  /**
   * Ends the ownerships that `layout` outdates. They must not see their replicas at the new
   * version.
   */
  endOutdated(layout: Layout | undefined): void {
    for (const [low, ownership] of this.#ownerships) {
      if (layout !== undefined && spanIf(layout, ownership.span) !== undefined) continue
      this.#ownerships.delete(low)
      ownership.end()
    }
  }

  beginNew(layout: Layout): void {
    const { id, life, clock } = this.#context
    if (!isActive(this.#context)) return
    const paceMs = (): number => (clock.now() < this.#pace.until ? this.#pace.ms : 0)
    for (const span of layout.spans) {
      const replica = span.owner === id ? this.#replicas.at(span) : undefined
      if (replica === undefined || this.#ownerships.has(span.low)) continue
      const ownership = new Ownership(this.#context, this.#replicas, span, replica, paceMs)
      this.#ownerships.set(span.low, ownership)
      life.spawn(ownership.start())
    }
  }
}
