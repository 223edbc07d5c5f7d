import { BATCH_BYTES, BATCH_LINK_MS, MIN_BATCH_BYTES, SILENCE_MS } from '../../../limits.js'
import { clamp } from '../../../model/balance/loads.js'
import { delayMsOf } from '../../../model/layout/lag.js'
import { type Layout, spanIf } from '../../../model/layout/layout.js'
import { type Needs, isActive } from '../context.js'
import type { ReplicaStore } from '../holding/replica-store.js'
import { Laggards, type Timing } from '../slowness/laggards.js'
import { type Context as OwnershipContext, type Owner, Ownership } from './ownership.js'

type Context = OwnershipContext & Needs<'random'>

/** The spans that this peer owns. */
export class Ownerships implements Owner {
  readonly laggards: Laggards
  readonly #context: Context
  readonly #replicas: ReplicaStore
  /** By `low`. */
  readonly #ownerships = new Map<string, Ownership>()
  /** The pause for each thousand keys added that the planner asked for, and when that lapses. */
  #pace = { ms: 0, until: 0 }
  #batchBytes = BATCH_BYTES

  constructor(context: Context, replicas: ReplicaStore) {
    this.#context = context
    this.#replicas = replicas
    this.laggards = new Laggards(context)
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

  paceMs(): number {
    return this.#context.clock.now() < this.#pace.until ? this.#pace.ms : 0
  }

  batchBytes(): number {
    return this.#batchBytes
  }

  onBatch(bytes: number, copies: Timing[]): void {
    this.laggards.noteBatch(copies)
    if (bytes < MIN_BATCH_BYTES / 2) return
    // Callers wait behind the batch in flight, so on a thin link it has to be small.
    const sendingMs = Math.max(1, ...copies.map(({ ms, delays }) => ms - delayMsOf(delays)))
    const fitting = (bytes * BATCH_LINK_MS) / sendingMs
    const isTooLarge = sendingMs > BATCH_LINK_MS
    const next = isTooLarge ? fitting : Math.max(fitting, this.#batchBytes)
    this.#batchBytes = clamp(next, MIN_BATCH_BYTES, BATCH_BYTES)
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
    const { id, life } = this.#context
    if (!isActive(this.#context)) return
    for (const span of layout.spans) {
      const replica = span.owner === id ? this.#replicas.at(span) : undefined
      if (replica === undefined || this.#ownerships.has(span.low)) continue
      const ownership = new Ownership(this.#context, this.#replicas, span, replica, this)
      this.#ownerships.set(span.low, ownership)
      life.spawn(ownership.start())
    }
  }
}
