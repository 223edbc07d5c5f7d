import type { Caller, Handler } from '../../../core/runtime/network.js'
import { soon } from '../../system.js'
import { Backlog } from '../flow-control/backlog.js'
import { type Call, LOST, type Requester, UNSENT, expire, refuse } from './calls.js'
import { MAX_PENDING_REQUESTS, REQUESTS_PER_TURN } from '../limits.js'

/** A peer's requests to itself, which are not serialized. */
export class LocalRequester implements Requester {
  readonly #self: Caller
  readonly #handler: () => Handler | undefined
  readonly #queued = new Backlog<Call>()
  readonly #handed = new Map<number, Call>()
  /** How many more it may hand over before the event loop has to turn. */
  #allowance = REQUESTS_PER_TURN
  #isDue = false

  constructor(self: string, handler: () => Handler | undefined) {
    this.#self = { member: self, peerId: self }
    this.#handler = handler
  }

  add(call: Call): void {
    const isTooMany = this.#queued.size + this.#handed.size >= MAX_PENDING_REQUESTS
    if (isTooMany || !this.#queued.hasRoomFor(call.bytes)) return refuse(call)
    this.#queued.add(call)
    if (this.#isDue) return
    this.#isDue = true
    // Not at once: the caller may be the peer, in the middle of a step.
    queueMicrotask(this.#handOverSome)
  }

  sweep(nowMs: number): boolean {
    expire(this.#handed, nowMs, LOST, true)
    return this.#handed.size + this.#queued.size > 0
  }

  close(): void {
    expire(this.#queued, Infinity, UNSENT)
    expire(this.#handed, Infinity, LOST)
  }

  readonly #handOverSome = (): void => {
    for (const [number, call] of this.#queued) {
      if (this.#allowance-- === 0) {
        this.#allowance = REQUESTS_PER_TURN
        return soon(this.#handOverSome)
      }
      this.#handOver(number, call)
    }
    this.#isDue = false
  }

  #handOver(number: number, call: Call): void {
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
