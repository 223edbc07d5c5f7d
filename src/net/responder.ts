import { MAX_FRAME_BYTES } from '../limits.js'
import { parseRequest } from '../protocol/messages.js'
import type { Handler } from '../runtime/network.js'
import { PING, packEnvelope, unpackEnvelopes } from './envelope.js'
import { type Part, lengthOf } from './frames.js'
import type { Admitted } from './gate.js'
import { FULL_FRAME_BYTES, MAX_PENDING_REQUESTS } from './limits.js'
import type { Wire } from './wire.js'

/** Answers the requests of one stream, on that stream. */
export class Responder {
  readonly #wire: Wire
  readonly #from: string
  readonly #handler: () => Handler | undefined
  #replies: Array<[number: number, reply: unknown]> = []
  #unanswered = 0
  #flushDue = false

  constructor ({ wire, id }: Admitted, handler: () => Handler | undefined) {
    this.#wire = wire
    this.#from = id
    this.#handler = handler
  }

  start (): void {
    this.#wire.listen(MAX_FRAME_BYTES, { frame: frame => { this.#receive(frame) }, end: () => { void this.#wire.close() } })
  }

  #receive (frame: Buffer): void {
    for (const [number, message] of unpackEnvelopes(frame)) {
      const request = number === PING ? undefined : parseRequest(message)
      const handler = this.#handler()
      if (request === undefined || handler === undefined) {
        this.#reply(number, null)
        continue
      }
      if (++this.#unanswered > 2 * MAX_PENDING_REQUESTS) throw new RangeError('Too many requests at once')
      void handler(request, this.#from).then(reply => {
        this.#unanswered--
        this.#reply(number, reply)
      })
    }
  }

  #reply (number: number, reply: unknown): void {
    this.#replies.push([number, reply])
    if (this.#flushDue) return
    this.#flushDue = true
    setImmediate(() => { this.#flush() })
  }

  #flush (): void {
    const wire = this.#wire
    const replies = this.#replies
    let next = 0
    while (next < replies.length && wire.writable && !wire.congested) {
      const envelopes: Part[] = []
      for (let bytes = 0; next < replies.length && bytes < FULL_FRAME_BYTES; next++) {
        let envelope = packEnvelope(...replies[next])
        if (lengthOf(envelope) > MAX_FRAME_BYTES - FULL_FRAME_BYTES) envelope = packEnvelope(replies[next][0], null)
        envelopes.push(...envelope)
        bytes += lengthOf(envelope)
      }
      wire.send(envelopes)
    }
    this.#replies = wire.writable ? replies.slice(next) : []
    this.#flushDue = this.#replies.length > 0
    if (this.#flushDue) wire.onRoom(() => { this.#flush() })
    // A caller that does not take its answers gets to ask no more.
    wire.hold(this.#flushDue)
  }
}
