import { LULL_MS, REST_TICK_MS, SHORT_LULL_MS, TICK_MS } from '../../limits.js'
import { isSmall } from '../../model/layout/concerned.js'
import type { Layout } from '../../model/layout/layout.js'
import { isClientRequest, type Request } from '../../model/protocol/messages.js'
import type { Clock } from '../runtime/clock.js'
import type { Lifetime } from '../runtime/lifetime.js'
import { Signal } from '../runtime/signal.js'

/** What goes on in a mesh that nobody uses, and what only looks at it. */
const QUIET = new Set<Request['type']>([
  'beat',
  'report',
  'poll',
  'ping',
  'news',
  'survey',
  'verify'
])

/** Whether anything is going on at this peer. If not it rests, and lets its leases run out. */
export class Activity {
  readonly #clock: Clock
  readonly #life: Lifetime
  readonly #woken: Signal
  #awakeUntil: number
  #changeLullMs = LULL_MS

  constructor(clock: Clock, life: Lifetime) {
    this.#clock = clock
    this.#life = life
    this.#woken = new Signal(life)
    this.#awakeUntil = clock.now() + LULL_MS
  }

  get isResting(): boolean {
    return this.#clock.now() > this.#awakeUntil
  }

  get tickMs(): number {
    return this.isResting ? REST_TICK_MS : TICK_MS
  }

  onLayout(layout: Layout): void {
    this.#changeLullMs = isSmall(layout) ? LULL_MS : SHORT_LULL_MS
  }

  note(lullMs = this.#changeLullMs): void {
    const now = this.#clock.now()
    const wasResting = now > this.#awakeUntil
    this.#awakeUntil = Math.max(this.#awakeUntil, now + lullMs)
    if (wasResting) this.#woken.fire()
  }

  noteRequest(request: Request): void {
    if (QUIET.has(request.type)) return
    this.note(isClientRequest(request) ? LULL_MS : this.#changeLullMs)
  }

  /** Resolves to how late it is. A rest ends at once when something happens. */
  async nextTick(): Promise<number> {
    const dueAt = this.#clock.now() + this.tickMs
    if (this.isResting) await this.#life.until(() => !this.isResting, REST_TICK_MS, this.#woken)
    else await this.#life.sleep(TICK_MS)
    return this.#clock.now() - dueAt
  }
}
