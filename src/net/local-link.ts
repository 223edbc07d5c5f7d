import type { Handler } from '../runtime/network.js'
import { type Call, LOST, type Link, UNSENT, expire } from './calls.js'

/** A peer's requests to itself, which are not serialized. */
export class LocalLink implements Link {
  readonly #self: string
  readonly #handler: () => Handler | undefined
  readonly #queued = new Map<number, Call>()
  readonly #handed = new Map<number, Call>()
  #lastNumber = 0

  constructor (self: string, handler: () => Handler | undefined) {
    this.#self = self
    this.#handler = handler
  }

  add (call: Call): void {
    if (this.#queued.size === 0) setImmediate(() => { this.#handOver() })
    this.#queued.set(++this.#lastNumber, call)
  }

  sweep (nowMs: number): boolean {
    expire(this.#handed, nowMs, LOST)
    return this.#handed.size + this.#queued.size > 0
  }

  close (): void {
    expire(this.#queued, Infinity, UNSENT)
    expire(this.#handed, Infinity, LOST)
  }

  #handOver (): void {
    const handler = this.#handler()
    if (handler === undefined) return expire(this.#queued, Infinity, UNSENT)
    expire(this.#queued, performance.now(), UNSENT)
    const calls = [...this.#queued]
    this.#queued.clear()
    for (const [number, call] of calls) {
      this.#handed.set(number, call)
      void handler(call.request, this.#self).then(reply => {
        this.#handed.delete(number)
        call.resolve(reply)
      })
    }
  }
}
