import type { Handler } from '../../../core/runtime/network.js'
import { BUSY } from '../../../model/protocol/exchange.js'
import { parseRequest } from '../../../model/protocol/messages.js'
import { soon } from '../../system.js'
import { fits, weightOf } from '../flow-control/backlog.js'
import { RequestQueue } from './request-queue.js'
import { PING, packEnvelope, tryPackEnvelope, unpackEnvelopes } from './envelope.js'
import type { Uplink } from '../flow-control/congestion-window.js'
import type { Admitted } from '../stream/stream-manager.js'
import type { GuestStream } from '../auth/guest-streams.js'
import type { Pacer } from '../flow-control/pacer.js'
import {
  MAX_FRAME_BYTES,
  MAX_GUEST_FRAME_BYTES,
  MAX_GUEST_PENDING_REQUESTS,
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

/** About the memory that a waiting request or answer takes, besides its fields. */
const ENVELOPE_BYTES = 256

/** Answers the requests of one stream, on that stream. */
export class Responder {
  readonly #stream: FramedStream
  readonly #from: string
  readonly #handler: () => Handler | undefined
  readonly #guest: GuestStream | undefined
  readonly #requests: RequestQueue
  readonly #answers = new SendQueue<Answer>(
    ({ number, reply }) => tryPackEnvelope(number, reply) ?? packEnvelope(number, null)
  )
  readonly #pacer: Pacer
  #unanswered = 0
  #unansweredBytes = 0
  #flushDue = false

  constructor({ stream, id, guest }: Admitted, handler: () => Handler | undefined, uplink: Uplink) {
    this.#pacer = this.#answers.pacerOn(stream, uplink)
    this.#stream = stream
    this.#from = id
    this.#handler = handler
    this.#guest = guest
    this.#requests = guest?.requests ?? new RequestQueue()
    if (guest === undefined) return
    guest.bufferedBytes = () => {
      const envelopes = this.#unanswered + this.#answers.size
      const waiting = this.#unansweredBytes + this.#answers.bytes + this.#pacer.bufferedBytes
      return waiting + envelopes * ENVELOPE_BYTES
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
    this.#requests.startSome()
  }

  #admit(number: number, message: unknown): void {
    const bytes = weightOf(message)
    // Not by pausing the stream, which would also delay the pings and get it dropped.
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
      if (this.#guest !== undefined && this.#stream.isClosed) return Promise.resolve(null)
      const request = parseRequest(message)
      return this.#handler()?.(request, this.#from, this.#guest) ?? Promise.resolve(null)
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
