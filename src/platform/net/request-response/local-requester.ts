import type { Caller, Handler } from '../../../core/runtime/network.js'
import { Backlog } from '../flow-control/backlog.js'
import { type Call, LOST, type Requester, UNSENT, expire, refuse } from './calls.js'
import { MAX_PENDING_REQUESTS } from '../limits.js'

/** A peer's requests to itself, which are not serialized. */
export class LocalRequester implements Requester {
  readonly #self: Caller
  readonly #handler: () => Handler | undefined
  readonly #queued = new Backlog<Call>()
  readonly #handed = new Map<number, Call>()

  constructor(self: string, handler: () => Handler | undefined) {
    this.#self = { member: self, peerId: self }
    this.#handler = handler
  }

  add(call: Call): void {
    const isTooMany = this.#queued.size + this.#handed.size >= MAX_PENDING_REQUESTS
    if (isTooMany || !this.#queued.hasRoomFor(call.bytes)) return refuse(call)
    const number = this.#queued.add(call)
    // Not at once: the caller may be the peer, in the middle of a step.
    queueMicrotask(() => {
      this.#handOver(number, call)
    })
  }

  sweep(nowMs: number): boolean {
    expire(this.#handed, nowMs, LOST, true)
    return this.#handed.size + this.#queued.size > 0
  }

  close(): void {
    expire(this.#queued, Infinity, UNSENT)
    expire(this.#handed, Infinity, LOST)
  }

  #handOver(number: number, call: Call): void {
    if (!this.#queued.has(number)) return
    this.#queued.delete(number)
    const handler = this.#handler()
    if (handler === undefined || call.deadlineMs <= performance.now()) return call.resolve(UNSENT)
    this.#handed.set(number, call)
    void handler(call.request, this.#self).then(reply => {
      this.#handed.delete(number)
      call.resolve(reply)
    })
  }
}
