import { Backlog, fits } from './backlog.js'
import type { Uplink } from './uplink.js'
import { lengthOf, type Part } from '../stream/frames.js'
import { Pacer } from './pacer.js'
import { FULL_FRAME_BYTES, SMALL_MESSAGE_BYTES } from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'

/**
 * The messages that wait for one stream. They wait here rather than in the stream's buffer, from
 * which none could be withdrawn, and in which none could overtake another.
 */
export class SendQueue<T extends { readonly bytes: number }> {
  readonly small = new Backlog<T>()
  readonly large = new Backlog<T>()
  readonly #toEnvelope: (item: T) => Part[]

  /** `toEnvelope` is called as an item leaves, and may give nothing for it. */
  constructor(toEnvelope: (item: T) => Part[]) {
    this.#toEnvelope = toEnvelope
  }

  get size(): number {
    return this.small.size + this.large.size
  }

  get bytes(): number {
    return this.small.bytes + this.large.bytes
  }

  hasRoomFor(bytes: number): boolean {
    return fits(bytes, this.bytes)
  }

  add(item: T): void {
    const backlog = item.bytes <= SMALL_MESSAGE_BYTES ? this.small : this.large
    backlog.add(item)
  }

  pacerOn(stream: FramedStream, uplink: Uplink): Pacer {
    return new Pacer(stream, uplink, () => this.#takeFrame(this.large))
  }

  /** Small messages that are left over wait for room on the stream. Large ones go by themselves. */
  send(pacer: Pacer): void {
    const { stream } = pacer
    while (this.small.size > 0 && stream.writable && !stream.congested) {
      const frame = this.#takeFrame(this.small)
      if (frame !== undefined) stream.send(frame)
    }
    if (this.large.size > 0) pacer.pump()
  }

  #takeFrame(backlog: Backlog<T>): Part[] | undefined {
    const frame: Part[] = []
    let bytes = 0
    for (const [number, item] of backlog) {
      backlog.delete(number)
      const envelope = this.#toEnvelope(item)
      frame.push(...envelope)
      bytes += lengthOf(envelope)
      if (bytes >= FULL_FRAME_BYTES) break
    }
    return bytes > 0 ? frame : undefined
  }
}
