import type { Stream } from '@libp2p/interface'
import { isError, isUint8Array } from '../../../built-ins.js'
import { messageOf } from '../../../errors.js'
import { soon } from '../../system.js'
import { FrameReader, type Part, toFrame } from './frames.js'
import { CLOSE_TIMEOUT_MS, MAX_PAUSED_BYTES, MAX_PROOF_FRAME_BYTES } from '../limits.js'
import { log } from '../log.js'

export interface FrameListener {
  /** If this throws, the stream is aborted. */
  frame: (frame: Uint8Array) => void
  /**
   * Nothing more will arrive. Called once; without an error if the far side finished in good order.
   */
  end: (error?: Error) => void
}

/** Frames on one libp2p stream, with back-pressure both ways. */
export class FramedStream {
  /** Bytes that have arrived, whole frames or not. */
  receivedBytes = 0
  readonly #stream: Stream
  readonly #reader = new FrameReader(MAX_PROOF_FRAME_BYTES)
  #listener: FrameListener | undefined
  #ending: { error?: Error } | undefined
  #sentBytes = 0
  #paused = false
  #resuming = false
  #waitingForRoom: Array<() => void> = []

  constructor(stream: Stream) {
    this.#stream = stream
    stream.maxReadBufferLength = Math.max(stream.maxReadBufferLength, MAX_PAUSED_BYTES)
    stream.addEventListener('message', ({ data }) => {
      this.receivedBytes += data.byteLength
      for (const segment of isUint8Array(data) ? [data] : data) this.#reader.push(segment)
      this.#deliver()
    })
    // Not onDrain(): its promise is never reset, so after the first drain it no longer waits.
    stream.addEventListener('idle', () => {
      this.#offerRoom()
    })
    stream.addEventListener('end', () => {
      const broken = stream.status === 'aborted' || stream.status === 'reset'
      // Later, so that the cause that comes with 'close' goes first.
      queueMicrotask(() => {
        this.#finish(broken ? new Error('The stream was reset') : undefined)
      })
    })
    stream.addEventListener('close', ({ error }) => {
      if (error !== undefined) this.#finish(error)
      this.#offerRoom()
    })
    if (stream.readableEnded) this.#finish(new Error('The stream closed as it opened'))
  }

  get writable(): boolean {
    return this.#stream.writeStatus === 'writable'
  }

  /** Whether bytes that were sent still wait for the far side to take them. */
  get congested(): boolean {
    return this.writable && this.#stream.writeBufferLength > 0
  }

  get isClosed(): boolean {
    return this.#stream.status !== 'open' && this.#stream.status !== 'closing'
  }

  /** Bytes that have arrived and are not yet read, and those that wait to leave. */
  get bufferedBytes(): number {
    const { readBufferLength, writeBufferLength } = this.#stream
    return this.#reader.bufferedBytes + readBufferLength + writeBufferLength
  }

  get takenBytes(): number {
    return this.#sentBytes - this.#stream.writeBufferLength
  }

  /** Frames that came earlier go to `listener` at once. */
  listen(maxFrameBytes: number, listener: FrameListener): void {
    this.#reader.maxFrameBytes = maxFrameBytes
    this.#listener = listener
    this.#deliver()
  }

  /** One frame, for the handshake. */
  read(maxFrameBytes: number): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      this.listen(maxFrameBytes, {
        frame: frame => {
          this.#listener = undefined
          resolve(frame)
        },
        end: error => {
          reject(error ?? new Error('The stream ended during the handshake'))
        }
      })
    })
  }

  /** Never throws: a stream that cannot be written to is aborted, and the listener hears of it. */
  send(parts: readonly Part[]): void {
    const frame = toFrame(parts)
    this.#sentBytes += frame.length
    try {
      this.#stream.send(frame)
    } catch (error) {
      this.abort(error)
    }
  }

  /** Calls `run` once, when the congestion has passed or the stream has closed. */
  onRoom(run: () => void): void {
    this.#waitingForRoom.push(run)
  }

  /** While paused, no frame is delivered, and the far side gets no more room. */
  setPaused(paused: boolean): void {
    const wasPaused = this.#paused
    this.#paused = paused
    // These go first, and may pause it again before more is let in.
    if (wasPaused && !paused) this.#deliver()
    // Pausing from within resume() would be undone by yamux, leaving a paused stream that still
    // grants room.
    if (this.#resuming) return
    if (!this.#paused && this.#stream.readStatus === 'paused') {
      this.#resuming = true
      try {
        this.#stream.resume()
      } catch (error) {
        // The window update had no connection to go on. What had arrived has been delivered.
        log('could not resume a stream: %s', messageOf(error))
      }
      this.#resuming = false
    }
    if (this.#paused && this.#stream.readStatus === 'readable') this.#stream.pause()
  }

  /** Ends our direction once all that was sent has left. */
  finishSending(signal?: AbortSignal): Promise<void> {
    return this.#stream.close({ signal })
  }

  /** Gives what was sent a moment to leave, and wants nothing more. */
  async close(): Promise<void> {
    this.#listener = { frame() {}, end() {} }
    this.setPaused(false)
    await this.finishSending(AbortSignal.timeout(CLOSE_TIMEOUT_MS)).catch((error: unknown) => {
      this.abort(error)
    })
  }

  abort(cause: unknown): void {
    const error = isError(cause) ? cause : new Error(messageOf(cause))
    this.#finish(error)
    this.#stream.abort(error)
  }

  /** Aborts because of what the far side has sent. */
  reject(error: unknown): void {
    log('closing a stream that sent something wrong: %s', messageOf(error))
    this.abort(error)
  }

  #deliver(): void {
    try {
      while (this.#listener !== undefined && this.#ending?.error === undefined) {
        if (this.#paused) return
        const frame = this.#reader.next()
        if (frame === undefined) break
        this.#listener.frame(frame)
      }
    } catch (error) {
      this.reject(error)
    }
    const listener = this.#listener
    const ending = this.#ending
    if (listener === undefined || ending === undefined) return
    this.#listener = undefined
    listener.end(
      ending.error ??
        (this.#reader.bufferedBytes > 0 ? new Error('The stream ended within a frame') : undefined)
    )
  }

  #finish(error?: Error): void {
    if (this.#ending?.error === undefined) this.#ending = { error }
    this.#deliver()
  }

  #offerRoom(): void {
    // 'idle' comes from within the stream's sending loop, which would overlook anything sent at
    // once.
    for (const run of this.#waitingForRoom.splice(0)) soon(run)
  }
}
