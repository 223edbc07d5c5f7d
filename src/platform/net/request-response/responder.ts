import type { Caller, Handler } from '../../../core/runtime/network.js'
import { parseRequest } from '../../../model/protocol/messages.js'
import { weightOf } from '../../../model/protocol/weight.js'
import { soon } from '../../system.js'
import { PING, packEnvelope, tryPackEnvelope, unpackEnvelopes } from './envelope.js'
import type { Uplink } from '../flow-control/congestion-window.js'
import { type Admitted, callerOf } from '../stream/stream-manager.js'
import type { GuestStream } from '../auth/guest-streams.js'
import type { Pacer } from '../flow-control/pacer.js'
import {
  MAX_FRAME_BYTES,
  MAX_GUEST_FRAME_BYTES,
  MAX_GUEST_REPLY_BYTES,
  MAX_PENDING_REQUESTS,
  SMALL_REPLY_BYTES
} from '../limits.js'
import { SendQueue } from '../flow-control/send-queue.js'
import { checkGuestFrame } from '../auth/guest-frames.js'
import type { FramedStream } from '../stream/framed-stream.js'

/** A `reply` of `null` tells the caller that its request is lost. */
interface Answer {
  number: number
  reply: unknown
  bytes: number
}

/** About the memory that a waiting answer takes, besides its fields. */
const ENVELOPE_BYTES = 256

/** Answers the requests of one stream, on that stream. */
export class Responder {
  readonly #stream: FramedStream
  readonly #caller: Caller
  readonly #handler: () => Handler | undefined
  readonly #guest: GuestStream | undefined
  readonly #answers = new SendQueue<Answer>(
    ({ number, reply }) => tryPackEnvelope(number, reply) ?? packEnvelope(number, null)
  )
  readonly #pacer: Pacer
  #unanswered = 0
  #flushDue = false

  constructor(admitted: Admitted, handler: () => Handler | undefined, uplink: Uplink) {
    const { stream, guest } = admitted
    this.#pacer = this.#answers.pacerOn(stream, uplink)
    this.#stream = stream
    this.#caller = callerOf(admitted)
    this.#handler = handler
    this.#guest = guest
    if (guest === undefined) return
    guest.bufferedBytes = () => {
      const waiting = this.#answers.bytes + this.#pacer.bufferedBytes
      return waiting + this.#answers.size * ENVELOPE_BYTES
    }
  }

  start(): void {
    this.#pacer.listen(this.#guest === undefined ? MAX_FRAME_BYTES : MAX_GUEST_FRAME_BYTES, {
      frame: frame => {
        this.#receive(frame)
      },
      end: () => {
        void this.#stream.close()
      }
    })
  }

  #receive(frame: Uint8Array): void {
    if (this.#guest !== undefined) checkGuestFrame(frame)
    for (const [number, message] of unpackEnvelopes(frame)) {
      if (number === PING) this.#reply(number, null)
      else this.#admit(number, message)
    }
  }

  #admit(number: number, message: unknown): void {
    if (++this.#unanswered > 2 * MAX_PENDING_REQUESTS) {
      throw new RangeError('Too many requests at once')
    }
    void this.#handle(message).then(reply => {
      this.#unanswered--
      this.#reply(number, reply)
    })
  }

  #handle(message: unknown): Promise<unknown> {
    try {
      const request = parseRequest(message)
      return this.#handler()?.(request, this.#caller) ?? Promise.resolve(null)
    } catch (error) {
      this.#stream.reject(error)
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
    const stream = this.#stream
    const { small, large } = this.#answers
    this.#answers.send(this.#pacer)
    if (!stream.writable) for (const backlog of [small, large]) backlog.clear()
    this.#flushDue = this.#answers.size > 0 && stream.congested
    if (this.#flushDue) {
      stream.onRoom(() => {
        this.#flush()
      })
    }
    // A caller that does not take its answers gets to ask no more.
    stream.setPaused(this.#flushDue)
  }
}
