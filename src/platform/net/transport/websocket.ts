// A libp2p transport that talks to @libp2p/websockets. That one (10.1.21) fails what users depend
// on: one malformed frame from anyone ends the listener's process, it dials only with a global
// WebSocket, which Node 20 lacks, and it aborts with a close code that sockets refuse.
import {
  type Connection,
  type DialTransportOptions,
  type Listener,
  type CreateListenerOptions,
  type Transport,
  transportSymbol
} from '@libp2p/interface'
import {
  AbstractMultiaddrConnection,
  type AbstractMultiaddrConnectionInit,
  type SendResult
} from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { multiaddrToUri } from '@multiformats/multiaddr-to-uri'
import type { Timer } from '../../system.js'
import { isWebSocket, withoutPeerId } from '../addresses.js'
import type { Host } from '../host/host.js'
import {
  MAX_PAUSED_BYTES,
  MAX_SOCKET_BUFFER_BYTES,
  MAX_SOCKET_MESSAGE_BYTES,
  SOCKET_POLL_MS
} from '../limits.js'

/** A browser's, or one of `ws`, which can also hang up without waiting for the far side. */
export type Socket = WebSocket & { terminate?: () => void }

type Data = Parameters<AbstractMultiaddrConnection['sendData']>[0]

interface Sockets {
  open: (url: string) => Socket | Promise<Socket>
  createListener: (options: CreateListenerOptions, host: Pick<Host, 'logger'>) => Listener
}

function hangUp(socket: Socket): void {
  if (socket.terminate === undefined) socket.close()
  else socket.terminate()
}

export class SocketConnection extends AbstractMultiaddrConnection {
  readonly #socket: Socket
  #drainTimer: Timer | undefined

  constructor(socket: Socket, init: AbstractMultiaddrConnectionInit) {
    super({
      ...init,
      maxMessageSize: MAX_SOCKET_MESSAGE_BYTES,
      maxReadBufferLength: MAX_PAUSED_BYTES
    })
    this.#socket = socket
    socket.binaryType = 'arraybuffer'
    socket.addEventListener('message', ({ data }: MessageEvent<ArrayBuffer | string>) => {
      if (typeof data === 'string') this.abort(new Error('A WebSocket carried text'))
      else this.onData(new Uint8Array(data))
    })
    socket.addEventListener('error', () => {
      this.abort(new Error('The WebSocket failed'))
    })
    socket.addEventListener('close', ({ wasClean }) => {
      clearInterval(this.#drainTimer)
      if (wasClean) this.onTransportClosed()
      else this.onRemoteReset()
    })
  }

  sendData(data: Data): SendResult {
    this.#socket.send(data.subarray() as Uint8Array<ArrayBuffer>)
    const canSendMore = this.#socket.bufferedAmount < MAX_SOCKET_BUFFER_BYTES
    if (!canSendMore) this.#awaitDrain()
    return { sentBytes: data.byteLength, canSendMore }
  }

  sendReset(): void {
    clearInterval(this.#drainTimer)
    hangUp(this.#socket)
  }

  /** A far side that is gone would keep the socket, and so the process, for half a minute. */
  async sendClose({ signal }: { signal?: AbortSignal } = {}): Promise<void> {
    this.#socket.close()
    await nextEvent(this.#socket, 'close', signal).catch(() => {
      this.sendReset()
    })
  }

  // A WebSocket cannot pause. The windows of yamux bound what arrives.
  sendPause(): void {}

  sendResume(): void {}

  /** A browser has no event for this. */
  #awaitDrain(): void {
    this.#drainTimer ??= setInterval(() => {
      if (this.#socket.bufferedAmount >= MAX_SOCKET_BUFFER_BYTES / 2) return
      clearInterval(this.#drainTimer)
      this.#drainTimer = undefined
      this.safeDispatchEvent('drain')
    }, SOCKET_POLL_MS)
  }
}

function nextEvent(socket: Socket, type: 'open' | 'close', signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (message = 'no answer'): void => {
      signal?.removeEventListener('abort', onAbort)
      reject(new Error(`WebSocket to ${socket.url}: ${message}`))
    }
    const onAbort = (): void => fail()
    socket.addEventListener(type, () => {
      signal?.removeEventListener('abort', onAbort)
      resolve()
    })
    // Never removed: `ws` throws an error that nobody listens for. A browser gives no reason.
    socket.addEventListener('error', event => {
      fail((event as Partial<ErrorEvent>).message ?? 'it could not connect')
    })
    signal?.addEventListener('abort', onAbort)
    if (signal?.aborted === true || socket.readyState === socket.CLOSED) fail()
  })
}

export function webSockets(sockets: Sockets): (host: Pick<Host, 'logger'>) => Transport {
  const filter = (addresses: Multiaddr[]): Multiaddr[] =>
    addresses.filter(address => isWebSocket(withoutPeerId(String(address))))
  return host => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'rangemesh/websockets',
    dialFilter: filter,
    listenFilter: filter,
    createListener: options => sockets.createListener(options, host),
    async dial(remoteAddr: Multiaddr, options: DialTransportOptions): Promise<Connection> {
      const socket = await sockets.open(multiaddrToUri(remoteAddr))
      try {
        await nextEvent(socket, 'open', options.signal)
        const log = host.logger.forComponent('libp2p:websocket')
        const connection = new SocketConnection(socket, { remoteAddr, direction: 'outbound', log })
        return await options.upgrader.upgradeOutbound(connection, options)
      } catch (error) {
        hangUp(socket)
        throw error
      }
    }
  })
}
