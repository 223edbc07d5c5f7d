// A frame of the request protocol is a run of envelopes, each the MessagePack array [number, message].
import { msgpack } from './frames.js'

export const PROTOCOL = '/rangemesh/1'

/** The number of an envelope that only asks for a sign of life, and of its answer. */
export const PING = 0

export function packEnvelope (number: number, message: unknown): Buffer {
  return msgpack.pack([number, message])
}

/** Throws on anything that is not a run of envelopes. */
export function unpackEnvelopes (frame: Buffer): Array<[number: number, message: unknown]> {
  const envelopes = msgpack.unpackMultiple(frame) as unknown[]
  for (const envelope of envelopes) {
    if (!Array.isArray(envelope) || envelope.length !== 2 || !Number.isSafeInteger(envelope[0])) throw new TypeError('Malformed envelope')
  }
  return envelopes as Array<[number, unknown]>
}
