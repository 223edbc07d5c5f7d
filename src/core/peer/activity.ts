import { LULL_MS, REST_TICK_MS, TICK_MS } from '../../limits.js'
import type { Request } from '../../model/protocol/messages.js'
import type { Clock } from '../runtime/clock.js'
import type { Lifetime } from '../runtime/lifetime.js'

/** What goes on in a mesh that nobody uses, and what only looks at it. */
const QUIET = new Set<Request['type']>(['beat', 'report', 'poll', 'ping', 'news', 'survey'])

/** Whether anything is going on at this peer. If not it rests, and lets its leases run out. */
export class Activity {
  readonly #clock: Clock
  readonly #life: Lifetime
  #notedAt: number

  constructor(clock: Clock, life: Lifetime) {
    this.#clock = clock
    this.#life = life
    this.#notedAt = clock.now()
  }

  get isResting(): boolean {
    return this.#clock.now() - this.#notedAt > LULL_MS
  }

  get tickMs(): number {
    return this.isResting ? REST_TICK_MS : TICK_MS
  }

  note(): void {
    const now = this.#clock.now()
    const wasResting = now - this.#notedAt > LULL_MS
    this.#notedAt = now
    if (wasResting) this.#life.changed()
  }

  noteRequest({ type }: Request): void {
    if (!QUIET.has(type)) this.note()
  }

  /** Resolves to how late it is. A rest ends at once when something happens. */
  async nextTick(): Promise<number> {
    const dueAt = this.#clock.now() + this.tickMs
    if (this.isResting) await this.#life.until(() => !this.isResting, REST_TICK_MS)
    else await this.#life.sleep(TICK_MS)
    return this.#clock.now() - dueAt
  }
}
