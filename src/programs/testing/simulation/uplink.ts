import { bytesOfMessage } from '../../../model/protocol/message-bytes.js'
import type { World } from './world.js'

/** The real transport lets a message of this size overtake larger ones. */
const SMALL_BYTES = 2048
/** And keeps the queue that such a message meets to about this. */
const QUEUE_MS = 100

/** All that a machine sends: `delayMs` late, and no faster than `bytesPerSecond`. */
export class Uplink {
  readonly #world: World
  readonly #delayMs: number
  readonly #bytesPerMs: number
  #freeAt = 0
  #takenBytes = 0

  constructor(
    world: World,
    { delayMs = 0, bytesPerSecond = Infinity }: { delayMs?: number; bytesPerSecond?: number }
  ) {
    this.#world = world
    this.#delayMs = delayMs
    this.#bytesPerMs = bytesPerSecond / 1000
  }

  get sentBytes(): number {
    const queuedMs = Math.max(0, this.#freeAt - this.#world.now)
    return queuedMs === 0 ? this.#takenBytes : this.#takenBytes - queuedMs * this.#bytesPerMs
  }

  /** Puts a message in the queue, and says after how long it arrives. */
  send(message: unknown): number {
    const { now } = this.#world
    const bytes = this.#bytesPerMs === Infinity ? 0 : bytesOfMessage(message)
    const queuedMs = Math.max(0, this.#freeAt - now)
    this.#takenBytes += bytes
    const sendingMs = bytes / this.#bytesPerMs
    this.#freeAt = now + queuedMs + sendingMs
    const waitMs = bytes > SMALL_BYTES ? queuedMs : Math.min(queuedMs, QUEUE_MS)
    return waitMs + sendingMs + this.#delayMs
  }
}
