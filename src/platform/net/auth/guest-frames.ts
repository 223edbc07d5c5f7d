import { MAX_GUEST_FRAME_DEPTH, MAX_GUEST_FRAME_VALUES } from '../limits.js'

/** By first byte, from 0xc0: the bytes of a number, or of the length of a string or binary. */
const FIXED_BYTES: Partial<Record<number, number>> = {
  ...{ 0xc0: 0, 0xc2: 0, 0xc3: 0, 0xca: 4, 0xcb: 8 },
  ...{ 0xcc: 1, 0xcd: 2, 0xce: 4, 0xd0: 1, 0xd1: 2, 0xd2: 4 }
}
const LENGTH_BYTES: Partial<Record<number, number>> = {
  ...{ 0xc4: 1, 0xc5: 2, 0xc6: 4 },
  ...{ 0xd9: 1, 0xda: 2, 0xdb: 4 }
}
/** The one extension that we send: msgpackr's `undefined`, which two zeros follow. */
const UNDEFINED = 0xd4
const [ARRAY_16, MAP_16, MAP_32] = [0xdc, 0xde, 0xdf]

/**
 * Throws unless a guest's frame is safe to unpack. A few bytes of MessagePack can ask for gigabytes
 * of lists, and msgpackr's extensions for cycles and regular expressions.
 */
export function checkGuestFrame(frame: Uint8Array): void {
  let at = 0
  let values = 0
  let containers = 0
  const refuse = (why: string): never => {
    throw new RangeError(`A frame ${why}`)
  }
  const readLength = (bytes: number): number => {
    let length = 0
    for (const end = at + bytes; at < end; at++) length = length * 256 + (frame[at] ?? 0)
    return length
  }
  /** An empty list or map is one byte here, and costs the most once it is unpacked. */
  const countContainer = (): void => {
    if (++containers > MAX_GUEST_FRAME_VALUES / 4) refuse('has too many lists and maps')
  }
  /** Passes the head of a value, or all of one that has no others inside. Gives how many it has. */
  const passHead = (): number => {
    const first = frame[at++]
    if (first < 0x80 || first >= 0xe0) return 0
    if (first < 0xa0 || (first >= ARRAY_16 && first <= MAP_32)) countContainer()
    if (first < 0xa0) return (first & 0xf) * (first < 0x90 ? 2 : 1)
    if (first >= ARRAY_16 && first <= MAP_32) {
      return readLength(first % 2 === 0 ? 2 : 4) * (first >= MAP_16 ? 2 : 1)
    }
    const lengthBytes = LENGTH_BYTES[first]
    let bytes = first < 0xc0 ? first & 0x1f : FIXED_BYTES[first]
    if (lengthBytes !== undefined) bytes = readLength(lengthBytes)
    if (first === UNDEFINED && frame[at] === 0) bytes = 2
    at += bytes ?? refuse('has a value of a kind that no request has')
    return 0
  }
  const passValue = (depth: number): void => {
    if (at >= frame.length) refuse('is cut short')
    if (++values > MAX_GUEST_FRAME_VALUES) refuse('has too many values')
    if (depth > MAX_GUEST_FRAME_DEPTH) refuse('is nested too deeply')
    for (let left = passHead(); left > 0; left--) passValue(depth + 1)
  }
  while (at < frame.length) passValue(0)
  if (at > frame.length) refuse('is cut short')
}
