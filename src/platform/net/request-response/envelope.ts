// A frame of the request protocol is a run of envelopes, each the MessagePack array [number,
// message] or [number, message, bytes].
import { isUint8Array } from '../../../built-ins.js'
import { messageOf } from '../../../errors.js'
import { bytesOfMessage } from '../../../model/protocol/message-bytes.js'
import { textOf } from '../../system.js'
import {
  type Part,
  lengthOf,
  msgpack,
  packValue,
  readUint32,
  writeUint32
} from '../stream/frames.js'
import { FULL_FRAME_BYTES, LOOSE_BYTES, MAX_FRAME_BYTES } from '../limits.js'
import { log } from '../log.js'

/** This stays whatever `PROTOCOL` is, which the handshake compares. */
export const REQUEST_PROTOCOL = '/rangemesh/2'

/** The number of an envelope that only asks for a sign of life, and of its answer. */
export const PING = 0

const BIN_32 = 0xc6

const LENGTH_BYTES = 4
const NOT_A_BYTE = /[\u0100-\uffff]/

/**
 * Long strings of bytes follow their message as they are. Inside it they would pass through UTF-8
 * and one more buffer. `bytes` is what the message weighs.
 */
export function packEnvelope(
  number: number,
  message: unknown,
  bytes = bytesOfMessage(message)
): Part[] {
  const loose: string[] = []
  const rest = bytes < LOOSE_BYTES ? message : takeLoose(message, loose)
  if (loose.length === 0) return [packValue([number, message])]
  const head = Uint8Array.of(BIN_32, 0, 0, 0, 0)
  writeUint32(head, lengthOf(loose), 1)
  // The bytes take the place of the nil.
  return [packValue([number, rest, null]).subarray(0, -1), head, ...loose]
}

/** A copy that has the length of each such string in its place, as a binary. */
function takeLoose(value: unknown, loose: string[]): unknown {
  if (typeof value === 'string' && value.length >= LOOSE_BYTES && !NOT_A_BYTE.test(value)) {
    const length = new Uint8Array(LENGTH_BYTES)
    writeUint32(length, value.length, 0)
    loose.push(value)
    return length
  }
  if (typeof value !== 'object' || value === null) return value
  if (Array.isArray(value)) return value.map(item => takeLoose(item, loose))
  const copy: Record<string, unknown> = { ...value }
  for (const name in copy) copy[name] = takeLoose(copy[name], loose)
  return copy
}

/** Gives nothing for a message that cannot be packed, or that might not fit in a frame. */
export function tryPackEnvelope(
  number: number,
  message: unknown,
  bytes: number
): Part[] | undefined {
  try {
    const envelope = packEnvelope(number, message, bytes)
    if (lengthOf(envelope) <= MAX_FRAME_BYTES - FULL_FRAME_BYTES) return envelope
    log('a message of %d bytes is too large to send', lengthOf(envelope))
  } catch (error) {
    log('could not pack a message: %s', messageOf(error))
  }
  return undefined
}

type Envelope = [number: number, message: unknown]

/** Throws on anything that is not a run of envelopes. */
export function unpackEnvelopes(frame: Uint8Array): Envelope[] {
  return unpackFirstEnvelopes(frame, Infinity).envelopes
}

/** The same for no more than `most`. Also gives the `bytes` that they take. */
export function unpackFirstEnvelopes(
  frame: Uint8Array,
  most: number
): { envelopes: Envelope[]; bytes: number } {
  const envelopes: unknown[] = []
  let bytes = 0
  msgpack.unpackMultiple(frame, (envelope: unknown, _, end = frame.length) => {
    bytes = end
    return envelopes.push(envelope) < most
  })
  for (const envelope of envelopes) {
    if (!Array.isArray(envelope) || !Number.isSafeInteger(envelope[0])) {
      throw new TypeError('Malformed envelope')
    }
    if (envelope.length !== 2) restoreLoose(envelope)
  }
  return { envelopes: envelopes as Envelope[], bytes }
}

function restoreLoose(envelope: unknown[]): void {
  const bytes = envelope.pop()
  if (envelope.length !== 2 || !isUint8Array(bytes)) throw new TypeError('Malformed envelope')
  let at = 0
  const restoreIn = (container: object): void => {
    const fields = container as Record<string, unknown>
    for (const name of Object.keys(fields)) {
      const value = fields[name]
      if (typeof value !== 'object' || value === null) continue
      if (!ArrayBuffer.isView(value)) restoreIn(value)
      else fields[name] = textOf(bytes.subarray(at, (at += lengthIn(value))), 'latin1')
    }
  }
  restoreIn(envelope)
  if (at !== bytes.length) throw new TypeError('Malformed envelope')
}

function lengthIn(binary: ArrayBufferView): number {
  if (binary.byteLength !== LENGTH_BYTES) throw new TypeError('Malformed envelope')
  return readUint32(binary as Uint8Array, 0)
}
