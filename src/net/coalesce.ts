// As they come, yamux and Noise make four system calls for each small message: yamux answers every frame
// with a window update, and Noise writes each length apart from its text. These wrappers make that one.
import type { ConnectionEncrypter, MessageStream, StreamMuxerFactory } from '@libp2p/interface'
import { isUint8Array } from '../built-ins.js'
import { MAX_HELD_UPDATES, MAX_HELD_WINDOW_BYTES } from './limits.js'

const YAMUX_HEADER_BYTES = 12
/** A yamux header's version, type and flags, for a window update that says nothing else. */
const PLAIN_WINDOW_UPDATE = 0x00010000
const NOISE_LENGTH_BYTES = 2

interface NoiseDecoder { lengthDecoder: (data: { byteLength: number, getUint16: (at: number) => number }) => number }
type Data = Parameters<MessageStream['send']>[0]

/** Lets window updates travel with the next frame. So little room is held back that no sender waits for it. */
export function withLazyWindowUpdates (muxer: StreamMuxerFactory): StreamMuxerFactory {
  const create = muxer.createStreamMuxer.bind(muxer)
  muxer.createStreamMuxer = connection => {
    const send = connection.send.bind(connection)
    let held: Uint8Array[] = []
    let heldWindowBytes = 0
    connection.send = data => {
      const windowBytes = windowGrantedBy(data)
      if (windowBytes === undefined && held.length === 0) return send(data)
      heldWindowBytes += windowBytes ?? Infinity
      if (heldWindowBytes < MAX_HELD_WINDOW_BYTES && held.length < MAX_HELD_UPDATES) {
        held.push(data.subarray())
        return true
      }
      const updates = held
      held = []
      heldWindowBytes = 0
      if (isUint8Array(data)) return send(Buffer.concat([...updates, data]))
      data.prepend(Buffer.concat(updates))
      return send(data)
    }
    return create(connection)
  }
  return muxer
}

function windowGrantedBy (data: Data): number | undefined {
  if (data.byteLength !== YAMUX_HEADER_BYTES) return undefined
  const header = Buffer.from(data.subarray())
  return header.readUInt32BE(0) === PLAIN_WINDOW_UPDATE ? header.readUInt32BE(8) : undefined
}

/** Hands the socket each encrypted message in one piece, and reads without an exception for each. */
export function withWholeMessages<T> (encrypter: ConnectionEncrypter<T>): ConnectionEncrypter<T> {
  for (const method of ['secureInbound', 'secureOutbound'] as const) {
    const secure = encrypter[method].bind(encrypter)
    encrypter[method] = async (connection, options) => {
      const send = connection.send.bind(connection)
      connection.send = data => send(data.subarray())
      const secured = await secure(connection, options)
      const { decoder } = secured.connection as { decoder?: NoiseDecoder }
      // Noise learns that its buffer is empty by catching a RangeError, stack trace and all. Told 0, it waits just the same.
      if (decoder !== undefined) decoder.lengthDecoder = data => data.byteLength < NOISE_LENGTH_BYTES ? 0 : data.getUint16(0)
      return secured
    }
  }
  return encrypter
}
