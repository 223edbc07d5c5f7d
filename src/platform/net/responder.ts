import type { Handler } from '../../core/runtime/network.js'
import { MAX_FRAME_BYTES } from '../../limits.js'
import { BUSY } from '../../model/protocol/exchange.js'
import { parseRequest } from '../../model/protocol/messages.js'
import { soon } from '../system.js'
import { fits, weightOf } from './backlog.js'
import { RequestQueue } from './request-queue.js'
import { PING, packEnvelope, tryPackEnvelope, unpackEnvelopes } from './envelope.js'
import type { Uplink } from './flight.js'
import type { Admitted } from './gate.js'
import type { GuestStream } from './guest-streams.js'
import type { Lanes } from './lanes.js'
import {
  MAX_GUEST_FRAME_BYTES,
  MAX_GUEST_PENDING_REQUESTS,
  MAX_GUEST_REPLY_BYTES,
  MAX_PENDING_REQUESTS,
  SMALL_REPLY_BYTES
} from './limits.js'
import { Outbox } from './outbox.js'
import { checkPlain } from './plain-frame.js'
import type { Wire } from './wire.js'

/** A `reply` of `null` tells the caller that its request is lost. */
interface Answer {
  number: number
  reply: unknown
  bytes: number
}

/** About the memory that a waiting request or answer takes, besides its fields. */
const ENVELOPE_BYTES = 256

/** Answers the requests of one stream, on that stream. */
export class Responder {
  readonly #wire: Wire
  readonly #from: string
  readonly #handler: () => Handler | undefined
  readonly #guest: GuestStream | undefined
  readonly #requests: RequestQueue
  readonly #answers = new Outbox<Answer>(
    ({ number, reply }) => tryPackEnvelope(number, reply) ?? packEnvelope(number, null)
  )
  readonly #lanes: Lanes
  #unanswered = 0
  #unansweredBytes = 0
  #flushDue = false

  constructor({ wire, id, guest }: Admitted, handler: () => Handler | undefined, uplink?: Uplink) {
    this.#lanes = this.#answers.lanesOn(wire, uplink)
    this.#wire = wire
    this.#from = id
    this.#handler = handler
    this.#guest = guest
    this.#requests = guest?.requests ?? new RequestQueue()
    if (guest === undefined) return
    guest.heldBytes = () => {
      const envelopes = this.#unanswered + this.#answers.size
      const waiting = this.#unansweredBytes + this.#answers.bytes + this.#lanes.heldBytes
      return waiting + envelopes * ENVELOPE_BYTES
    }
  }

  start(): void {
    this.#lanes.listen(this.#guest === undefined ? MAX_FRAME_BYTES : MAX_GUEST_FRAME_BYTES, {
      frame: frame => {
        this.#receive(frame)
      },
      end: () => {
        void this.#wire.close()
      }
    })
  }

  #receive(frame: Uint8Array): void {
    if (this.#guest !== undefined) checkPlain(frame)
    for (const [number, message] of unpackEnvelopes(frame)) {
      if (number === PING) this.#reply(number, null)
      else this.#admit(number, message)
    }
    this.#requests.startSome()
  }

  #admit(number: number, message: unknown): void {
    const bytes = weightOf(message)
    // Not by pausing the stream, which would also hold up the pings and get it dropped.
    const hasItsShare = this.#guest !== undefined && this.#unanswered >= MAX_GUEST_PENDING_REQUESTS
    if (hasItsShare || !fits(bytes, this.#unansweredBytes)) return this.#reply(number, BUSY)
    if (++this.#unanswered > 2 * MAX_PENDING_REQUESTS) {
      throw new RangeError('Too many requests at once')
    }
    this.#unansweredBytes += bytes
    this.#requests.add(() => {
      void this.#handle(message).then(reply => {
        this.#unanswered--
        this.#unansweredBytes -= bytes
        this.#reply(number, reply)
      })
    })
  }

  #handle(message: unknown): Promise<unknown> {
    try {
      // What a guest leaves queued would otherwise be work that counts for no stream.
      if (this.#guest !== undefined && this.#wire.isClosed) return Promise.resolve(null)
      const request = parseRequest(message)
      return this.#handler()?.(request, this.#from, this.#guest) ?? Promise.resolve(null)
    } catch (error) {
      this.#wire.reject(error)
      return Promise.resolve(null)
    }
  }

  #reply(number: number, reply: unknown): void {
    const bytes = weightOf(reply)
    // Small requests can ask for any amount. What is large has only been read, and can be read
    // again.
    const hasItsShare = this.#guest !== undefined && this.#answers.bytes > MAX_GUEST_REPLY_BYTES
    const isKept = bytes <= SMALL_REPLY_BYTES || (!hasItsShare && this.#answers.hasRoomFor(bytes))
    this.#answers.add(isKept ? { number, reply, bytes } : { number, reply: null, bytes: 0 })
    if (this.#flushDue) return
    this.#flushDue = true
    soon(() => {
      this.#flush()
    })
  }

  #flush(): void {
    const wire = this.#wire
    const { small, large } = this.#answers
    this.#answers.send(this.#lanes)
    if (!wire.writable) for (const backlog of [small, large]) backlog.clear()
    this.#flushDue = this.#answers.size > 0 && wire.congested
    if (this.#flushDue) {
      wire.onRoom(() => {
        this.#flush()
      })
    }
    // A caller that does not take its answers gets to ask no more.
    wire.hold(this.#flushDue)
  }
}
