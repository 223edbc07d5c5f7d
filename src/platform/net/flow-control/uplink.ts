import { type Timer, unref } from '../../system.js'
import { WRITE_OFF_MS } from '../limits.js'
import { CongestionWindow } from './congestion-window.js'

/** All of a node's streams leave by one link, so they share a window, and take turns at it. */
export class Uplink {
  readonly window = new CongestionWindow()
  sentBytes = 0
  readonly #waiting = new Set<() => void>()
  #timer: Timer | undefined
  /** The sender whose turn it is. */
  #woken: (() => void) | undefined

  /** Whether `send` may send a piece now. If not, it is called when it may. */
  admit(send: () => void): boolean {
    const isFirst = this.#woken === send || this.#waiting.size === 0
    this.#woken = undefined
    if (this.window.hasRoom && isFirst) return true
    this.#waiting.add(send)
    this.#writeOffLater()
    return false
  }

  wake(): void {
    for (const send of this.#waiting) {
      if (!this.window.hasRoom) break
      this.#waiting.delete(send)
      this.#woken = send
      send()
    }
    this.#woken = undefined
  }

  #writeOffLater(): void {
    if (this.#timer !== undefined || this.#waiting.size === 0) return
    const writeOff = (): void => {
      this.#timer = undefined
      this.window.writeOff(performance.now())
      this.wake()
      this.#writeOffLater()
    }
    this.#timer = unref(setTimeout(writeOff, WRITE_OFF_MS / 4))
  }
}
