import { Packr } from 'msgpackr'
import type { Bytes } from '../../../model/keys/bytes.js'
import { allocate, concat, viewOf, writeLatin1 } from '../../system.js'
import { MAX_PACKING_BYTES } from '../limits.js'

const LENGTH_BYTES = 4

/** Plain MessagePack: without msgpackr's record extension, no message depends on an earlier one. */
export const msgpack = new Packr({ useRecords: false, variableMapSize: true })

export type Part = Uint8Array | Bytes

export function packValue(value: unknown): Uint8Array {
  const packed = msgpack.pack(value)
  // msgpackr makes each new buffer as large as the one before, so one huge message would cost
  // memory for good.
  if (packed.buffer.byteLength > MAX_PACKING_BYTES) {
    msgpack.useBuffer(allocate(MAX_PACKING_BYTES / 16))
  }
  return packed
}

export function lengthOf(parts: readonly Part[]): number {
  let length = 0
  for (const part of parts) length += part.length
  return length
}

/** The first `bytes` of them, and the rest. Nothing is copied. */
export function cutParts(parts: readonly Part[], bytes: number): [Part[], Part[]] {
  let at = 0
  let left = bytes
  while (at < parts.length && parts[at].length <= left) left -= parts[at++].length
  if (at === parts.length) return [[...parts], []]
  const part = parts[at]
  const [first, second] =
    typeof part === 'string'
      ? [part.slice(0, left), part.slice(left)]
      : [part.subarray(0, left), part.subarray(left)]
  return [
    [...parts.slice(0, at), first],
    [second, ...parts.slice(at + 1)]
  ]
}

export function readUint32(bytes: Uint8Array, at: number): number {
  return ((bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3]) >>> 0
}

export function writeUint32(bytes: Uint8Array, value: number, at: number): void {
  for (let i = 0; i < 4; i++) bytes[at + i] = value >>> (24 - 8 * i)
}

/** A frame is its length in four bytes, big-endian, and then that many bytes. */
export function toFrame(parts: readonly Part[]): Uint8Array {
  const length = lengthOf(parts)
  const frame = allocate(LENGTH_BYTES + length)
  writeUint32(frame, length, 0)
  let at = LENGTH_BYTES
  for (const part of parts) {
    if (typeof part === 'string') writeLatin1(frame, part, at)
    else frame.set(part, at)
    at += part.length
  }
  return frame
}

/** Cuts a stream of bytes into frames. It allocates only for bytes that have arrived. */
export class FrameReader {
  maxFrameBytes: number
  bufferedBytes = 0
  #segments: Uint8Array[] = []

  constructor(maxFrameBytes: number) {
    this.maxFrameBytes = maxFrameBytes
  }

  push(segment: Uint8Array): void {
    this.#segments.push(viewOf(segment))
    this.bufferedBytes += segment.length
  }

  /** The next frame, if all of it is here. Throws as soon as it is known to be too large. */
  next(): Uint8Array | undefined {
    if (this.bufferedBytes < LENGTH_BYTES) return undefined
    const length = readUint32(this.#front(LENGTH_BYTES), 0)
    if (length > this.maxFrameBytes) {
      throw new RangeError(`A frame of ${length} bytes is over the limit of ${this.maxFrameBytes}`)
    }
    const end = LENGTH_BYTES + length
    if (this.bufferedBytes < end) return undefined
    const front = this.#front(end)
    if (front.length === end) this.#segments.shift()
    else this.#segments[0] = front.subarray(end)
    this.bufferedBytes -= end
    return front.subarray(LENGTH_BYTES, end)
  }

  /** The first segment, joined with the next until it holds at least `bytes`. */
  #front(bytes: number): Uint8Array {
    let count = 1
    for (let joined = this.#segments[0].length; joined < bytes; count++) {
      joined += this.#segments[count].length
    }
    if (count > 1) this.#segments.splice(0, count, concat(this.#segments.slice(0, count)))
    return this.#segments[0]
  }
}
