// All streams to a peer share one connection, and all connections one link. Whatever has been
// written stands in one queue, in which a heartbeat cannot overtake a batch. So large frames are
// written in slices, only as fast as they are acknowledged, and small ones go between the slices.
import { concat } from '../../system.js'
import { CongestionWindow, type Marked } from './congestion-window.js'
import type { Uplink } from './uplink.js'
import { cutParts, lengthOf, type Part, readUint32, writeUint32 } from '../stream/frames.js'
import { WINDOW_BYTES } from '../limits.js'
import type { FramedStream, FrameListener } from '../stream/framed-stream.js'

/** The first byte of a frame that is no run of envelopes. */
const SLICE = 0
const LAST_SLICE = 1
const MARK = 2
const SEEN = 3

/** Paces the large frames of one stream, and puts those that arrive together again. */
export class Pacer {
  readonly stream: FramedStream
  readonly #uplink: Uplink
  readonly #window = new CongestionWindow()
  readonly #takeLarge: () => Part[] | undefined
  /** What is left of the large frame that is being sent. */
  #rest: Part[] | undefined
  /** For each mark that has not been seen yet: its bytes here, and on the uplink. */
  #marks: Array<[Marked, Marked]> = []
  #roundTripMs = Infinity
  #awaitsRoom = false
  /** The slices of the frame that is arriving, and the marks that are yet to be answered. */
  #slices: Uint8Array[] = []
  #slicedBytes = 0
  #marksSeen = 0
  /** Something has arrived that a mark could follow. */
  #isUnmarked = false

  constructor(stream: FramedStream, uplink: Uplink, takeLarge: () => Part[] | undefined) {
    this.stream = stream
    this.#uplink = uplink
    this.#takeLarge = takeLarge
  }

  /** Of the two large frames that are part sent and part received. */
  get bufferedBytes(): number {
    return this.#slicedBytes + lengthOf(this.#rest ?? [])
  }

  /** A large frame is part sent. */
  get isSlicing(): boolean {
    return this.#rest !== undefined
  }

  listen(maxFrameBytes: number, listener: FrameListener): void {
    this.stream.listen(maxFrameBytes, {
      frame: frame => {
        if (frame[0] !== MARK && frame[0] !== SEEN) this.#isUnmarked = true
        const whole = frame[0] > SEEN ? frame : this.#control(frame, maxFrameBytes)
        if (whole !== undefined) listener.frame(whole)
      },
      end: error => {
        this.#rest = undefined
        for (const [, shared] of this.#marks.splice(0)) this.#uplink.window.remove(shared)
        this.#uplink.wake()
        listener.end(error)
      }
    })
  }

  /** Sends large frames while there is room, and goes on by itself when there is more. */
  readonly pump = (): void => {
    const { stream } = this
    while (stream.writable && this.#window.hasRoom && !this.#awaitsRoom) {
      if (stream.congested) return this.#awaitRoom()
      if (!this.#uplink.admit(this.pump) || !this.#sendPiece()) return
    }
  }

  #awaitRoom(): void {
    if (this.#awaitsRoom) return
    this.#awaitsRoom = true
    this.stream.onRoom(() => {
      this.#awaitsRoom = false
      this.#answerMarks()
      this.pump()
    })
  }

  /** False if there is nothing to send. */
  #sendPiece(): boolean {
    const nowMs = performance.now()
    const shared = this.#uplink.window
    const most = Math.min(shared.stepBytes(nowMs), this.#window.stepBytes(nowMs))
    const parts = this.#rest ?? this.#takeLarge()
    if (parts === undefined) return false
    const isWhole = this.#rest === undefined && lengthOf(parts) <= most
    const piece = isWhole ? parts : this.#slice(parts, most)
    this.stream.send(piece)
    this.#uplink.sentBytes += lengthOf(piece)
    const areDue = [this.#window, shared].map(window => window.add(lengthOf(piece), nowMs))
    if (!areDue.includes(true)) return true
    this.#marks.push([this.#window.mark(), shared.mark()])
    this.stream.send([Uint8Array.of(MARK)])
    return true
  }

  #slice(parts: Part[], most: number): Part[] {
    const [slice, rest] = cutParts(parts, most)
    this.#rest = rest.length > 0 ? rest : undefined
    return [Uint8Array.of(this.#rest === undefined ? LAST_SLICE : SLICE), ...slice]
  }

  /** Returns the frame that this one completes, if any. */
  #control(frame: Uint8Array, maxFrameBytes: number): Uint8Array | undefined {
    // Marks and their answers take no turns, so there must be a reason for each.
    if (frame[0] === MARK) {
      if (!this.#isUnmarked) throw new RangeError('A mark follows nothing')
      this.#isUnmarked = false
      this.#marksSeen++
      this.#answerMarks()
      return undefined
    }
    if (frame[0] === SEEN) return void this.#onSeen(readUint32(frame, 1))
    // Tiny slices would take far more memory than they count for.
    const isShort = frame.length <= (frame[0] === LAST_SLICE ? 1 : WINDOW_BYTES.least / 4)
    this.#slices.push(frame.subarray(1))
    this.#slicedBytes += frame.length - 1
    if (isShort || this.#slicedBytes > maxFrameBytes) throw new RangeError('Malformed slices')
    if (frame[0] === SLICE) return undefined
    this.#slicedBytes = 0
    return concat(this.#slices.splice(0))
  }

  #answerMarks(): void {
    if (this.#marksSeen === 0 || !this.stream.writable) return
    if (this.stream.congested) return this.#awaitRoom()
    const answer = Uint8Array.of(SEEN, 0, 0, 0, 0)
    writeUint32(answer, this.#marksSeen, 1)
    this.#marksSeen = 0
    this.stream.send([answer])
  }

  #onSeen(count: number): void {
    if (count === 0 || count > this.#marks.length) throw new RangeError('An answer to no mark')
    for (const [own, shared] of this.#marks.splice(0, count)) {
      const tookMs = performance.now() - own.sentMs
      // With next to nothing ahead of it, a longer time is the link's own.
      const wasAlone = shared.aheadBytes <= WINDOW_BYTES.least
      this.#roundTripMs = wasAlone ? tookMs : Math.min(this.#roundTripMs, tookMs)
      this.#window.acknowledge(own, tookMs, this.#roundTripMs)
      this.#uplink.window.acknowledge(shared, tookMs, this.#roundTripMs)
    }
    this.pump()
    this.#uplink.wake()
  }
}
