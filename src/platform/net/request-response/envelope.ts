// A frame of the request protocol is a run of envelopes, each the MessagePack array [number,
// message] or [number, message, values].
import { isUint8Array } from '../../../built-ins.js'
import { messageOf } from '../../../errors.js'
import { textOf } from '../../system.js'
import { type Part, lengthOf, msgpack, packValue, writeUint32 } from '../stream/frames.js'
import { FULL_FRAME_BYTES, LOOSE_VALUES_BYTES, MAX_FRAME_BYTES } from '../limits.js'
import { log } from '../log.js'

/** This stays whatever `PROTOCOL` is, which the handshake compares. */
export const REQUEST_PROTOCOL = '/rangemesh/2'

/** The number of an envelope that only asks for a sign of life, and of its answer. */
export const PING = 0

const BIN_32 = 0xc6

/** A message has its packed values itself, or in its batch. */
interface WithValues {
  values?: unknown
  batch?: WithValues | null
}

/**
 * Long values follow their message as plain bytes. As a string they would pass through UTF-8 and
 * one more buffer.
 */
export function packEnvelope(number: number, message: unknown): Part[] {
  const outer = message as WithValues | null
  const values = (outer?.batch ?? outer)?.values
  if (typeof values !== 'string' || values.length < LOOSE_VALUES_BYTES) {
    return [packValue([number, message])]
  }
  const rest =
    outer?.batch === undefined
      ? { ...outer, values: '' }
      : { ...outer, batch: { ...outer.batch, values: '' } }
  const length = Uint8Array.of(BIN_32, 0, 0, 0, 0)
  writeUint32(length, values.length, 1)
  // The bytes take the place of the nil.
  return [packValue([number, rest, null]).subarray(0, -1), length, values]
}

/** Gives nothing for a message that cannot be packed, or that might not fit in a frame. */
export function tryPackEnvelope(number: number, message: unknown): Part[] | undefined {
  try {
    const envelope = packEnvelope(number, message)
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
    if (envelope.length !== 2) restoreValues(envelope)
  }
  return { envelopes: envelopes as Envelope[], bytes }
}

function restoreValues(envelope: unknown[]): void {
  const message = envelope[1] as WithValues | null | undefined
  const container = message?.batch ?? message
  const values = envelope.pop()
  if (envelope.length !== 2 || container?.values !== '' || !isUint8Array(values)) {
    throw new TypeError('Malformed envelope')
  }
  container.values = textOf(values, 'latin1')
}
