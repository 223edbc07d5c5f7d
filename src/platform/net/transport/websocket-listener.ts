import { once } from 'node:events'
import type { Server } from 'node:http'
import type { AddressInfo, Socket as TcpSocket } from 'node:net'
import {
  type Listener,
  type ListenerEvents,
  type Logger,
  TypedEventEmitter,
  type Upgrader
} from '@libp2p/interface'
import { getNetConfig, getThinWaistAddresses, ipPortToMultiaddr } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { allowManyListeners } from '../../system.js'
import { importLazily } from '../lazy-import.js'
import { MAX_SOCKET_MESSAGE_BYTES } from '../limits.js'
import { type Socket, SocketConnection } from './websocket.js'

/** Takes plain WebSockets. TLS is left to a proxy in front. */
export class WebSocketListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  readonly #upgrader: Upgrader
  readonly #log: Logger
  readonly #closing = new AbortController()
  readonly #sockets = new Set<TcpSocket>()
  #listening: { server: Server; address: Multiaddr } | undefined

  constructor(upgrader: Upgrader, log: Logger) {
    super()
    this.#upgrader = upgrader
    this.#log = log
    allowManyListeners(this.#closing.signal)
  }

  async listen(address: Multiaddr): Promise<void> {
    const [{ WebSocketServer }, { createServer }] = await Promise.all([
      importLazily(() => import('./ws.js')),
      import('node:http')
    ])
    const upgrades = new WebSocketServer({ noServer: true, maxPayload: MAX_SOCKET_MESSAGE_BYTES })
    const server = createServer((_, response) => {
      response.writeHead(426, { upgrade: 'websocket' }).end('This port takes only WebSockets.\n')
    })
    server.on('connection', socket => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)))
    })
    server.on('upgrade', (request, socket, head) => {
      upgrades.handleUpgrade(request, socket, head, upgraded => {
        this.#accept(upgraded as unknown as Socket, request.socket)
      })
    })
    const { host, port, type } = getNetConfig(address)
    await once(server.listen({ host, port, ipv6Only: type === 'ip6' }), 'listening')
    server.on('error', error => this.#log.error('could not accept - %e', error))
    this.#listening = { server, address }
    this.safeDispatchEvent('listening')
  }

  getAddrs(): Multiaddr[] {
    if (this.#listening === undefined) return []
    const { server, address } = this.#listening
    return getThinWaistAddresses(address, (server.address() as AddressInfo).port).map(bound =>
      String(bound).endsWith('/ws') ? bound : bound.encapsulate('/ws')
    )
  }

  updateAnnounceAddrs(): void {}

  async close(): Promise<void> {
    const server = this.#listening?.server
    this.#listening = undefined
    this.#closing.abort()
    for (const socket of this.#sockets) socket.destroy()
    if (server !== undefined) await once(server.close(), 'close')
    this.safeDispatchEvent('close')
  }

  #accept(socket: Socket, { remoteAddress = '0.0.0.0', remotePort = 0 }: TcpSocket): void {
    const connection = new SocketConnection(socket, {
      // Without the zone of a link-local address.
      remoteAddr: ipPortToMultiaddr(remoteAddress.split('%')[0], remotePort).encapsulate('/ws'),
      direction: 'inbound',
      log: this.#log
    })
    this.#upgrader
      .upgradeInbound(connection, { signal: this.#closing.signal })
      .catch((error: Error) => connection.abort(error))
  }
}
