// As they come, yamux and Noise make four system calls for each small message: yamux answers every frame
// with a window update, and Noise writes each length apart from its text. These wrappers make that one.
import type { ConnectionEncrypter, MessageStream, StreamMuxerFactory } from '@libp2p/interface'
import { MAX_HELD_UPDATES, MAX_HELD_WINDOW_BYTES } from './limits.js'

const YAMUX_HEADER_BYTES = 12
/** A yamux header's version, type and flags, for a window update that says nothing else. */
const PLAIN_WINDOW_UPDATE = 0x00010000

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
      held.push(data.subarray())
      heldWindowBytes += windowBytes ?? Infinity
      if (heldWindowBytes < MAX_HELD_WINDOW_BYTES && held.length < MAX_HELD_UPDATES) return true
      const joined = Buffer.concat(held)
      held = []
      heldWindowBytes = 0
      return send(joined)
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

/** Hands the socket each encrypted message in one piece. */
export function withWholeWrites<T> (encrypter: ConnectionEncrypter<T>): ConnectionEncrypter<T> {
  for (const method of ['secureInbound', 'secureOutbound'] as const) {
    const secure = encrypter[method].bind(encrypter)
    encrypter[method] = (connection, options) => {
      const send = connection.send.bind(connection)
      connection.send = data => send(data.subarray())
      return secure(connection, options)
    }
  }
  return encrypter
}
