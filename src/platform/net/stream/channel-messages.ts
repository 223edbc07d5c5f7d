import { RangemeshError } from '../../../errors.js'
import { MAX_FRAME_BYTES } from '../limits.js'
import { msgpack, packValue } from './frames.js'

export function packMessage(message: unknown): Uint8Array {
  const packed = packValue(message)
  if (packed.length > MAX_FRAME_BYTES) {
    throw new RangemeshError(
      'TOO_LARGE',
      `A message of ${packed.length} bytes is over the limit of ${MAX_FRAME_BYTES}. Send it in parts.`
    )
  }
  return packed
}

export function unpackMessage(packed: Uint8Array): unknown {
  try {
    return msgpack.unpack(packed)
  } catch (cause) {
    throw new TypeError('A channel carried something that is not MessagePack', { cause })
  }
}

export function broken(cause?: unknown): RangemeshError {
  return new RangemeshError(
    'UNAVAILABLE',
    'The channel to a member was closed or broke. Try again.',
    { cause }
  )
}
