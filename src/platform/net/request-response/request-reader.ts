import { type Request, parseRequest, strippedRequest } from '../../../model/protocol/messages.js'
import { type Timer, unref } from '../../system.js'
import { checkGuestFrame } from '../auth/guest-frames.js'
import type { Seat } from '../connection-manager/client-shares.js'
import { FULL_FRAME_BYTES, PING_AFTER_SWEEPS, REQUESTS_PER_TURN, SWEEP_MS } from '../limits.js'
import { nextTurn } from '../waits.js'
import { PING, unpackFirstEnvelopes } from './envelope.js'

/** A ping has no request. */
type Arrival = [number: number, request: Request | undefined]

interface RequestListener {
  request: (number: number, request: Request) => void
  /** The caller should be given a sign of life. */
  ping: () => void
  /** `isFull` or `isIdle` may have changed. */
  progress: () => void
  garbage: (error: unknown) => void
}

/**
 * Turns the frames of one stream into requests, a few at a time. A client's are decoded at its
 * turn, which comes once its earlier requests have begun. A member's wait for no caller, since its
 * heartbeats and votes are among them.
 */
export class RequestReader {
  readonly #seat: Seat | undefined
  readonly #isGuest: boolean
  readonly #listener: RequestListener
  readonly #frames: Uint8Array[] = []
  #bytes = 0
  /** The first frame has been checked, and is what is left of it. */
  #isBegun = false
  /** How many more it may decode before the event loop has to turn. */
  #allowance = REQUESTS_PER_TURN
  #isWaiting = false
  #pingTimer: Timer | undefined

  constructor(seat: Seat | undefined, listener: RequestListener) {
    this.#seat = seat
    this.#isGuest = seat?.caller.guest !== undefined
    this.#listener = listener
  }

  get bytes(): number {
    return this.#bytes
  }

  /** It has all that its next turn can take. */
  get isFull(): boolean {
    return this.#frames.length >= REQUESTS_PER_TURN || this.#bytes >= FULL_FRAME_BYTES
  }

  get isIdle(): boolean {
    return !this.#isWaiting
  }

  push(frame: Uint8Array): void {
    this.#frames.push(frame)
    this.#bytes += frame.length
    if (!this.#isWaiting) this.#read()
  }

  clear(): void {
    this.#frames.length = 0
    this.#bytes = 0
  }

  #read(): void {
    while (this.#frames.length > 0) {
      if (this.#allowance === 0) {
        this.#allowance = REQUESTS_PER_TURN
        return this.#readAfter(nextTurn().then(() => []))
      }
      const arrivals = this.#seat === undefined ? this.#decode() : this.#seat.run(this.#decode)
      if (!Array.isArray(arrivals)) return this.#readAfter(arrivals)
      // Not within that turn, or these would take none of their own.
      this.#handOver(arrivals)
    }
  }

  #readAfter(turn: Promise<Arrival[]>): void {
    this.#isWaiting = true
    this.#pingLater()
    turn
      .then(arrivals => {
        this.#isWaiting = false
        this.#handOver(arrivals)
        this.#read()
        this.#listener.progress()
      })
      .catch(this.#listener.garbage)
  }

  /** The caller's pings wait behind its requests, so they are answered unread. */
  #pingLater(): void {
    if (this.#pingTimer !== undefined) return
    const ping = (): void => {
      this.#pingTimer = undefined
      if (!this.#isWaiting) return
      this.#listener.ping()
      this.#pingLater()
    }
    this.#pingTimer = unref(setTimeout(ping, PING_AFTER_SWEEPS * SWEEP_MS))
  }

  readonly #decode = (): Arrival[] => {
    const arrivals: Arrival[] = []
    const leastBytes = Math.max(0, this.#bytes - FULL_FRAME_BYTES)
    while (this.#bytes > leastBytes && this.#allowance > 0) {
      const [frame] = this.#frames
      if (!this.#isBegun && this.#isGuest) checkGuestFrame(frame)
      const { envelopes, bytes } = unpackFirstEnvelopes(frame, this.#allowance)
      this.#allowance -= envelopes.length
      this.#bytes -= bytes
      this.#isBegun = bytes < frame.length
      if (this.#isBegun) this.#frames[0] = frame.subarray(bytes)
      else this.#frames.shift()
      for (const [number, message] of envelopes) {
        arrivals.push([number, number === PING ? undefined : this.#parse(message)])
      }
    }
    return arrivals
  }

  /** Fields that no request has can take many times the memory that they would be charged for. */
  #parse(message: unknown): Request {
    const request = parseRequest(message)
    return this.#isGuest ? strippedRequest(request) : request
  }

  #handOver(arrivals: Arrival[]): void {
    for (const [number, request] of arrivals) {
      if (request === undefined) this.#listener.ping()
      else this.#listener.request(number, request)
    }
  }
}
