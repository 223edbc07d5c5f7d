// A channel goes through the pacer, whose marks must be answered however slowly the messages are
// read. So its stream is never paused: the reader says when it has made room. Nor is the stream
// closed until both sides have finished.
import type { Channel } from '../../../core/runtime/channel.js'
import type { Caller } from '../../../core/runtime/network.js'
import { checkGuestFrame } from '../auth/guest-frames.js'
import type { Uplink } from '../flow-control/uplink.js'
import { Pacer } from '../flow-control/pacer.js'
import {
  CHANNEL_WINDOW_BYTES,
  MAX_FRAME_BYTES,
  MAX_GUEST_FRAME_BYTES,
  SMALL_MESSAGE_BYTES
} from '../limits.js'
import { broken, packMessage, unpackMessage } from './channel-messages.js'
import type { FramedStream } from './framed-stream.js'
import { lengthOf, type Part } from './frames.js'
import { ReceiveQueue, roomFor } from './receive-queue.js'
import { type Admitted, callerOf } from './stream-manager.js'

/** The first byte of a frame. Those below are the pacer's. */
const MESSAGE = 4
/** Without it, a dead process would look like one that had finished. */
const END = 5
/** Another `ROOM_BYTES` have been read. */
const ROOM = 6
const ROOM_BYTES = CHANNEL_WINDOW_BYTES / 4

interface Unsent {
  frame: Part[]
  /** What it takes of the far side's room. */
  bytes: number
  resolve: () => void
  reject: (error: Error) => void
}

/** Its methods are fields, so that a copy of it is a channel too. */
export class RemoteChannel implements Channel {
  readonly caller: Caller
  readonly #stream: FramedStream
  readonly #pacer: Pacer
  readonly #unpack: (packed: Uint8Array) => unknown
  readonly #received = new ReceiveQueue(bytes => this.#onRead(bytes))
  readonly #unsent: Unsent[] = []
  /** Sent, and not known to have been read; and read, which the far side has not been told. */
  #aheadBytes = 0
  #readBytes = 0
  #isClosed = false
  #endsLeft = 2

  constructor(admitted: Admitted, uplink: Uplink) {
    const { stream, seat } = admitted
    const { guest } = (this.caller = callerOf(admitted))
    const unpack = (packed: Uint8Array): unknown => {
      if (guest !== undefined) checkGuestFrame(packed)
      return unpackMessage(packed)
    }
    this.#unpack = seat === undefined ? unpack : packed => seat.run(() => unpack(packed))
    this.#stream = stream
    this.#pacer = new Pacer(stream, seat?.uplink ?? uplink, () => this.#takeFrame())
    if (seat !== undefined) seat.bufferedBytes = () => this.#bufferedBytes
    this.#pacer.listen(1 + (guest === undefined ? MAX_FRAME_BYTES : MAX_GUEST_FRAME_BYTES), {
      frame: frame => this.#receive(frame),
      end: error => {
        this.#received.end(broken(error))
        for (const { reject } of this.#unsent.splice(0)) reject(broken(error))
        void stream.close()
      }
    })
  }

  readonly [Symbol.asyncIterator] = (): AsyncIterator<unknown> =>
    this.#received.messages(this.#unpack, this.abort)

  readonly send = async (message: unknown): Promise<void> => {
    if (this.#isClosed || !this.#stream.writable) throw broken()
    const packed = packMessage(message)
    await this.#enqueue([Uint8Array.of(MESSAGE), packed], roomFor(packed))
  }

  readonly close = async (): Promise<void> => {
    if (this.#isClosed || !this.#stream.writable) return
    this.#isClosed = true
    await this.#enqueue([Uint8Array.of(END)], 0)
    this.#onEnd()
    while (this.#stream.congested) await new Promise<void>(resolve => this.#stream.onRoom(resolve))
  }

  readonly abort = (error: Error): void => {
    this.#received.abort(error)
    for (const { reject } of this.#unsent.splice(0)) reject(broken(error))
    this.#stream.abort(error)
  }

  get #bufferedBytes(): number {
    const unsentBytes = this.#unsent.reduce((sum, { bytes }) => sum + bytes, 0)
    return this.#received.bytes + this.#pacer.bufferedBytes + unsentBytes
  }

  /** Resolves when the frame begins to leave. A small one overtakes other streams, not its own. */
  #enqueue(frame: Part[], bytes: number): Promise<void> {
    return new Promise((resolve, reject) => {
      const isNext = this.#unsent.push({ frame, bytes, resolve, reject }) === 1
      const goesAtOnce = isNext && !this.#pacer.isSlicing && lengthOf(frame) <= SMALL_MESSAGE_BYTES
      const small = goesAtOnce ? this.#takeFrame() : undefined
      if (small === undefined) this.#pacer.pump()
      else this.#stream.send(small)
    })
  }

  #takeFrame(): Part[] | undefined {
    const next = this.#unsent.at(0)
    if (next === undefined) return undefined
    if (next.bytes > 0 && this.#aheadBytes >= CHANNEL_WINDOW_BYTES) return undefined
    this.#unsent.shift()
    this.#aheadBytes += next.bytes
    next.resolve()
    return next.frame
  }

  #receive(frame: Uint8Array): void {
    const received = this.#received
    if (frame[0] === MESSAGE && !received.isFull && !received.hasEnded) {
      received.push(frame.subarray(1))
    } else if (frame[0] === ROOM && this.#aheadBytes >= ROOM_BYTES) {
      this.#aheadBytes -= ROOM_BYTES
      this.#pacer.pump()
    } else if (frame[0] === END && !received.hasEnded) {
      received.end()
      this.#onEnd()
    } else {
      throw new RangeError('A channel carried a frame out of turn')
    }
  }

  #onRead(bytes: number): void {
    for (this.#readBytes += bytes; this.#readBytes >= ROOM_BYTES; this.#readBytes -= ROOM_BYTES) {
      if (this.#stream.writable) this.#stream.send([Uint8Array.of(ROOM)])
    }
  }

  #onEnd(): void {
    if (--this.#endsLeft > 0) return
    this.#stream.finishSending().catch((error: unknown) => this.#stream.abort(error))
  }
}
