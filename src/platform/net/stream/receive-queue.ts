import { msgpack } from './frames.js'
import { MAX_UNREAD_CHANNEL_BYTES } from '../limits.js'

/** The frames of a channel that have arrived and are not yet read. */
export class ReceiveQueue {
  readonly #onFull: (full: boolean) => void
  readonly #frames: Uint8Array[] = []
  #bytes = 0
  #ending: { error?: Error } | undefined
  #wake: (() => void) | undefined

  /** `onFull` is told when the sender should stop, and when it may go on. */
  constructor(onFull: (full: boolean) => void) {
    this.#onFull = onFull
  }

  get bytes(): number {
    return this.#bytes
  }

  push(frame: Uint8Array): void {
    if (this.#ending !== undefined) return
    this.#frames.push(frame)
    this.#bytes += frame.length
    if (this.#bytes > MAX_UNREAD_CHANNEL_BYTES) this.#onFull(true)
    this.#wake?.()
  }

  /** What has arrived is still read first. */
  end(error?: Error): void {
    this.#ending ??= { error }
    this.#wake?.()
  }

  abort(error: Error): void {
    this.#frames.length = 0
    this.end(error)
  }

  /** Calls `onGarbage` before it throws for a frame that is not MessagePack. */
  async *messages(onGarbage: (error: Error) => void): AsyncGenerator<unknown> {
    for (;;) {
      const frame = this.#frames.shift()
      if (frame !== undefined) {
        this.#bytes -= frame.length
        if (this.#frames.length === 0) this.#onFull(false)
        yield decode(frame, onGarbage)
      } else if (this.#ending === undefined) {
        await new Promise<void>(resolve => {
          this.#wake = resolve
        })
      } else if (this.#ending.error === undefined) {
        return
      } else {
        throw this.#ending.error
      }
    }
  }
}

function decode(frame: Uint8Array, onGarbage: (error: Error) => void): unknown {
  try {
    return msgpack.unpack(frame)
  } catch (cause) {
    const error = new TypeError('A channel carried something that is not MessagePack', { cause })
    onGarbage(error)
    throw error
  }
}
