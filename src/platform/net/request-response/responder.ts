import type { Caller, Handler } from '../../../core/runtime/network.js'
import { BUSY } from '../../../model/protocol/exchange.js'
import type { Request } from '../../../model/protocol/messages.js'
import { bytesOfMessage } from '../../../model/protocol/message-bytes.js'
import { soon } from '../../system.js'
import type { Seat } from '../connection-manager/client-shares.js'
import { fits } from '../flow-control/backlog.js'
import type { Uplink } from '../flow-control/uplink.js'
import type { Pacer } from '../flow-control/pacer.js'
import { SendQueue } from '../flow-control/send-queue.js'
import {
  MAX_FRAME_BYTES,
  MAX_GUEST_FRAME_BYTES,
  MAX_PENDING_REQUESTS,
  MESSAGE_OVERHEAD_BYTES,
  SMALL_REPLY_BYTES
} from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'
import { type Admitted, callerOf } from '../stream/stream-manager.js'
import { PING, packEnvelope, tryPackEnvelope } from './envelope.js'
import { RequestReader } from './request-reader.js'

/** A `reply` of `null` tells the caller that its request is lost. */
interface Answer {
  number: number
  reply: unknown
  bytes: number
}

/** Answers the requests of one stream, on that stream. */
export class Responder {
  readonly #stream: FramedStream
  readonly #caller: Caller
  readonly #handler: () => Handler | undefined
  readonly #seat: Seat | undefined
  readonly #reader: RequestReader
  readonly #answers = new SendQueue<Answer>(
    ({ number, reply, bytes }) =>
      tryPackEnvelope(number, reply, bytes) ?? packEnvelope(number, null)
  )
  readonly #pacer: Pacer
  #unanswered = 0
  #unansweredBytes = 0
  #flushDue = false
  #isCongested = false
  #hasEnded = false

  constructor(admitted: Admitted, handler: () => Handler | undefined, uplink: Uplink) {
    const { stream, seat } = admitted
    this.#pacer = this.#answers.pacerOn(stream, seat?.uplink ?? uplink)
    this.#stream = stream
    this.#caller = callerOf(admitted)
    this.#handler = handler
    this.#seat = seat
    this.#reader = new RequestReader(seat, {
      request: (number, request) => this.#admit(number, request),
      ping: () => this.#reply(PING, null),
      progress: () => this.#adjustReading(),
      garbage: error => stream.reject(error)
    })
    if (seat === undefined) return
    seat.bufferedBytes = () => {
      const waiting = this.#reader.bytes + this.#answers.bytes + this.#pacer.bufferedBytes
      return waiting + this.#answers.size * MESSAGE_OVERHEAD_BYTES
    }
  }

  start(): void {
    this.#pacer.listen(this.#caller.guest === undefined ? MAX_FRAME_BYTES : MAX_GUEST_FRAME_BYTES, {
      frame: frame => {
        this.#reader.push(frame)
        if (this.#reader.isFull) this.#stream.setPaused(true)
      },
      end: error => {
        this.#hasEnded = true
        if (error !== undefined) this.#reader.clear()
        this.#adjustReading()
      }
    })
  }

  /** A caller that is far ahead, or does not take its answers, gets to ask no more. */
  #adjustReading(): void {
    const isLeftOver = this.#stream.isClosed && this.#reader.isFull && !this.#hasEnded
    if (isLeftOver) return this.#stream.abort(new Error('Its caller has gone'))
    if (!this.#hasEnded) this.#stream.setPaused(this.#isCongested || this.#reader.isFull)
    else if (this.#reader.isIdle && this.#stream.writable) void this.#stream.close()
  }

  #admit(number: number, request: Request): void {
    // A client's requests are all charged to its account. A member's batches are charged to none.
    const bytes = this.#seat === undefined ? bytesOfMessage(request) : 0
    if (!fits(bytes, this.#unansweredBytes)) return this.#reply(number, BUSY)
    if (++this.#unanswered > 2 * MAX_PENDING_REQUESTS) {
      throw new RangeError('Too many requests at once')
    }
    this.#unansweredBytes += bytes
    void (this.#handler()?.(request, this.#caller) ?? Promise.resolve(null)).then(reply => {
      this.#unanswered--
      this.#unansweredBytes -= bytes
      this.#reply(number, reply)
    })
  }

  #reply(number: number, reply: unknown): void {
    const bytes = bytesOfMessage(reply)
    // Small requests can ask for any amount. What is large has only been read, and can be read
    // again.
    const isKept =
      bytes <= SMALL_REPLY_BYTES ||
      (this.#seat?.mayBuffer(bytes) ?? this.#answers.hasRoomFor(bytes))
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
    this.#isCongested = this.#flushDue
    this.#adjustReading()
  }
}
