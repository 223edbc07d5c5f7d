import { Backlog, fits } from './backlog.js'
import type { Uplink } from './flight.js'
import { lengthOf, type Part } from './frames.js'
import { Lanes } from './lanes.js'
import { FULL_FRAME_BYTES, SMALL_MESSAGE_BYTES } from './limits.js'
import type { Wire } from './wire.js'

/**
 * The messages that wait for one stream. They wait here rather than in the stream's buffer, from
 * which none could be withdrawn, and in which none could overtake another.
 */
export class Outbox<T extends { readonly bytes: number }> {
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

  lanesOn(wire: Wire, uplink: Uplink | undefined): Lanes {
    return new Lanes(wire, uplink, () => this.#takeFrame(this.large))
  }

  /** Small messages that are left over wait for room on the wire. Large ones go by themselves. */
  send(lanes: Lanes): void {
    const { wire } = lanes
    while (this.small.size > 0 && wire.writable && !wire.congested) {
      const frame = this.#takeFrame(this.small)
      if (frame !== undefined) wire.send(frame)
    }
    if (this.large.size > 0) lanes.pump()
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
