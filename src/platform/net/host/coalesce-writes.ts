// As they come, yamux and Noise make four system calls for each small message: yamux answers every
// frame with a window update, and Noise writes each length apart from its text. These wrappers make
// that one. They reach into both libraries, whose versions are therefore pinned, and each leaves
// its library as it comes if it does not find what it expects.
//
// Processor time for a `get` rises by 36% without the delayed updates, 22% without the whole
// messages and 34% without `zeroIfShort`; for a `put`, by 10%, 4% and 10%. Those are medians of 100
// interleaved rounds, with one call in flight, and three peers and a client in one process.
import type { ConnectionEncrypter, MessageStream, StreamMuxerFactory } from '@libp2p/interface'
import { isUint8Array } from '../../../built-ins.js'
import { messageOf } from '../../../errors.js'
import { concat } from '../../system.js'
import { MAX_DELAYED_UPDATES, MAX_DELAYED_WINDOW_BYTES } from '../limits.js'
import { log } from '../log.js'
import { readUint32, writeUint32 } from '../stream/frames.js'

/** This names the frame format, whatever implements it. */
const YAMUX_PROTOCOL = '/yamux/1.0.0'
const YAMUX_HEADER_BYTES = 12
/** A yamux header's version, type and flags, for a window update that says nothing else. */
const PLAIN_WINDOW_UPDATE = 0x00010000
const NOISE_LENGTH_BYTES = 2

type Data = Parameters<MessageStream['send']>[0]
type ReadLength = (data: { byteLength: number }) => number

/** What we take the private `decoder` of Noise's stream to be. */
interface Decoder {
  constructor: new (init: Pick<Decoder, 'lengthDecoder' | 'encodingLength'>) => Decoder
  lengthDecoder: ReadLength
  encodingLength: (length: number) => number
  decode: (data: Uint8Array) => Iterable<Data>
}

/** Unlike an assignment, this does not throw if the library has made the method read-only. */
function replace<T extends object, K extends keyof T & string>(
  target: T,
  name: K,
  method: T[K]
): void {
  if (!Reflect.set(target, name, method)) log('%s cannot be wrapped, and stays as it is', name)
}

/**
 * Adds up each stream's window updates, and sends them once they come to much. So little room is
 * kept back that no sender waits for it. Yamux ignores an update for a stream that has closed.
 */
export function withLazyWindowUpdates(muxer: StreamMuxerFactory): StreamMuxerFactory {
  if (muxer.protocol !== YAMUX_PROTOCOL) return muxer
  const create = muxer.createStreamMuxer.bind(muxer)
  replace(muxer, 'createStreamMuxer', connection => {
    const send = connection.send.bind(connection)
    /** The room that each stream is owed, by its id. */
    const owed = new Map<number, number>()
    let owedBytes = 0
    const takeUpdates = (): Uint8Array => {
      const updates = concat([...owed].map(([stream, bytes]) => windowUpdate(stream, bytes)))
      owed.clear()
      owedBytes = 0
      return updates
    }
    replace(connection, 'send', data => {
      if (!isUint8Array(data)) {
        // A frame of data is a list. Updates that are nearly due save a system call by joining it.
        if (owedBytes >= MAX_DELAYED_WINDOW_BYTES / 2) data.prepend(takeUpdates())
        return send(data)
      }
      const isUpdate =
        data.length === YAMUX_HEADER_BYTES && readUint32(data, 0) === PLAIN_WINDOW_UPDATE
      if (!isUpdate) return send(data)
      const [stream, bytes] = [readUint32(data, 4), readUint32(data, 8)]
      owed.set(stream, (owed.get(stream) ?? 0) + bytes)
      owedBytes += bytes
      const mayWait = owedBytes < MAX_DELAYED_WINDOW_BYTES && owed.size < MAX_DELAYED_UPDATES
      return mayWait || send(takeUpdates())
    })
    return create(connection)
  })
  return muxer
}

function windowUpdate(stream: number, bytes: number): Uint8Array {
  const header = new Uint8Array(YAMUX_HEADER_BYTES)
  writeUint32(header, PLAIN_WINDOW_UPDATE, 0)
  writeUint32(header, stream, 4)
  writeUint32(header, bytes, 8)
  return header
}

/**
 * Hands the socket each encrypted message in one piece, and reads without an exception for each.
 */
export function withWholeMessages<T>(encrypter: ConnectionEncrypter<T>): ConnectionEncrypter<T> {
  for (const method of ['secureInbound', 'secureOutbound'] as const) {
    const secure = encrypter[method].bind(encrypter)
    replace(encrypter, method, async (connection, options) => {
      const send = connection.send.bind(connection)
      replace(connection, 'send', data => send(data.subarray()))
      const secured = await secure(connection, options)
      const { decoder } = secured.connection as { decoder?: Decoder }
      if (decoder !== undefined && waitsWhenToldZero(decoder)) {
        replace(decoder, 'lengthDecoder', zeroIfShort(decoder.lengthDecoder))
      }
      return secured
    })
  }
  return encrypter
}

/** Noise learns that its buffer is empty by catching a RangeError, stack trace and all. */
function zeroIfShort(readLength: ReadLength): ReadLength {
  return data => (data.byteLength < NOISE_LENGTH_BYTES ? 0 : readLength(data))
}

/**
 * Tries `zeroIfShort` on a spare decoder of the same kind. That class belongs to a dependency of
 * Noise, whose version Noise does not pin.
 */
function waitsWhenToldZero(decoder: Decoder): boolean {
  const bytes = [0, 2, 7, 8, 0, 1, 9]
  try {
    const readLength = zeroIfShort(decoder.lengthDecoder)
    let readsLeft = 4 * bytes.length
    const spare = new decoder.constructor({
      encodingLength: decoder.encodingLength,
      lengthDecoder(data) {
        if (readsLeft-- === 0) throw new Error('The decoder does not wait')
        return readLength(data)
      }
    })
    const messages = bytes.flatMap(byte => [...spare.decode(Uint8Array.of(byte))])
    const decoded = messages.map(message => [...message.subarray()])
    if (JSON.stringify(decoded) === '[[7,8],[9]]') return true
  } catch (error) {
    log('could not try the decoder of Noise: %s', messageOf(error))
  }
  log('the decoder of Noise is not as expected, and stays as it is')
  return false
}
