import { isError } from '../../../built-ins.js'
import { CHANNEL_WINDOW_BYTES, MESSAGE_OVERHEAD_BYTES } from '../limits.js'

/** What a message takes of a channel's window. */
export function roomFor(packed: Uint8Array): number {
  return packed.length + MESSAGE_OVERHEAD_BYTES
}

/** The messages of a channel that have arrived and are not yet read. */
export class ReceiveQueue {
  readonly #onRead: (bytes: number) => void
  readonly #frames: Uint8Array[] = []
  #bytes = 0
  #ending: { error?: Error } | undefined
  #wake: (() => void) | undefined

  /** `onRead` is told of the room that each message leaves. */
  constructor(onRead: (bytes: number) => void) {
    this.#onRead = onRead
  }

  get isFull(): boolean {
    return this.#bytes >= CHANNEL_WINDOW_BYTES
  }

  get hasEnded(): boolean {
    return this.#ending !== undefined
  }

  get bytes(): number {
    return this.#bytes
  }

  push(frame: Uint8Array): void {
    if (this.#ending !== undefined) return
    this.#frames.push(frame)
    this.#bytes += roomFor(frame)
    this.#wake?.()
  }

  /** What has arrived is still read first. */
  end(error?: Error): void {
    this.#ending ??= { error }
    this.#wake?.()
  }

  abort(error: Error): void {
    this.#frames.length = 0
    this.#bytes = 0
    this.end(error)
  }

  /** Calls `onGarbage` before it throws for a message that `unpack` refuses. */
  async *messages(
    unpack: (packed: Uint8Array) => unknown,
    onGarbage: (error: Error) => void
  ): AsyncGenerator<unknown> {
    for (;;) {
      const frame = this.#frames.at(0)
      if (frame !== undefined) {
        let message: unknown
        try {
          message = await unpack(frame)
        } catch (error) {
          if (isError(error)) onGarbage(error)
          throw error
        }
        // It may have been aborted while it waited for its turn.
        if (this.#frames.shift() === undefined) continue
        this.#bytes -= roomFor(frame)
        this.#onRead(roomFor(frame))
        yield message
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
