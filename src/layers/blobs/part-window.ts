import type { Runtime } from '../../core/client/layer-host.js'
import { SLOW_ANSWER_MS } from '../../limits.js'
import { PART_WINDOW } from './limits.js'

/** How many parts to keep in flight. Over a slow link, few still arrive within their timeout. */
export class PartWindow {
  size = PART_WINDOW.first
  readonly #clock: Runtime['clock']

  constructor({ clock }: Runtime) {
    this.#clock = clock
  }

  async timed<T>(request: Promise<T>): Promise<T> {
    const sentAt = this.#clock.now()
    const answer = await request
    const step = this.#clock.now() - sentAt < SLOW_ANSWER_MS ? 1 : -1
    this.size = Math.max(1, Math.min(PART_WINDOW.most, this.size + step))
    return answer
  }
}
