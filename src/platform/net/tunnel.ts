// A tunnel is a libp2p connection whose bytes a member passes on. The host encrypts it from end to
// end like any other, and each stream in it starts with the usual handshake. So the relay can read
// nothing, and the far end knows its caller as if that had dialled it.
import type { Connection, ConnectionLimits } from '@libp2p/interface'
import {
  AbstractMultiaddrConnection,
  type AbstractMultiaddrConnectionInit,
  type SendResult
} from '@libp2p/utils'
import { multiaddr } from '@multiformats/multiaddr'
import * as v from 'valibot'
import { msgpack } from './frames.js'
import type { Host } from './host.js'
import { MAX_GREETING_FRAME_BYTES, MAX_TUNNEL_FRAME_BYTES, TUNNEL_TIMEOUT_MS } from './limits.js'
import { checkPlain } from './plain-frame.js'
import type { Wire } from './wire.js'

export const RELAY_PROTOCOL = '/rangemesh/relay/1'

/** Having limits keeps an application's protocols off a connection. These also mark it as ours. */
const TUNNEL: ConnectionLimits = {}

const Name = v.pipe(v.string(), v.maxLength(128))

const NoticeShape = v.variant('type', [
  // From the caller to the relay, with a member id.
  v.object({ type: v.literal('to'), id: Name }),
  // From the relay to either end, with the libp2p id of the other.
  v.object({ type: v.literal('from'), peerId: Name }),
  v.object({ type: v.literal('through'), peerId: Name }),
  v.object({ type: v.literal('refused'), reason: v.picklist(['unreachable', 'full']) })
])

/** The first frame after the handshake. All later ones are the tunnel's bytes. */
export type Notice = v.InferOutput<typeof NoticeShape>

export function sendNotice(wire: Wire, notice: Notice): void {
  wire.send([msgpack.pack(notice)])
}

export async function readNotice(wire: Wire): Promise<Notice> {
  const frame = await wire.read(MAX_GREETING_FRAME_BYTES)
  checkPlain(frame)
  return v.parse(NoticeShape, msgpack.unpack(frame))
}

export function isTunnel(connection: Connection): boolean {
  return connection.limits === TUNNEL
}

/** The libp2p id of the member that carries `tunnel`. */
export function relayOf(tunnel: Connection): string {
  return String(tunnel.remoteAddr).split('/')[2]
}

/** A stream to a relay, on which it has announced the far end. */
export interface Leg {
  wire: Wire
  connection: Connection
}

export function openTunnel(
  host: Host,
  leg: Leg,
  peerId: string,
  signal: AbortSignal
): Promise<Connection> {
  const bytes = bytesThrough(host, leg, peerId, 'outbound')
  return host.upgrader.upgradeOutbound(bytes, { signal, limits: TUNNEL })
}

export function acceptTunnel(host: Host, leg: Leg, peerId: string): Promise<void> {
  const bytes = bytesThrough(host, leg, peerId, 'inbound')
  const signal = AbortSignal.timeout(TUNNEL_TIMEOUT_MS)
  return host.upgrader.upgradeInbound(bytes, { signal, limits: TUNNEL })
}

function bytesThrough(
  { logger }: Host,
  { wire, connection }: Leg,
  peerId: string,
  direction: 'inbound' | 'outbound'
): TunnelBytes {
  // libp2p refuses the connection unless the far end proves the last id in this address.
  const remoteAddr = multiaddr(`/p2p/${connection.remotePeer.toString()}/p2p-circuit/p2p/${peerId}`)
  const log = logger.forComponent('libp2p:tunnel')
  return new TunnelBytes(wire, { remoteAddr, direction, log })
}

class TunnelBytes extends AbstractMultiaddrConnection {
  readonly #wire: Wire

  constructor(wire: Wire, init: AbstractMultiaddrConnectionInit) {
    super({ ...init, maxMessageSize: MAX_TUNNEL_FRAME_BYTES })
    this.#wire = wire
    wire.listen(MAX_TUNNEL_FRAME_BYTES, {
      frame: frame => {
        this.onData(frame)
      },
      end: error => {
        this.onTransportClosed(error)
        if (error === undefined) void wire.close()
      }
    })
  }

  sendData(data: Parameters<AbstractMultiaddrConnection['sendData']>[0]): SendResult {
    this.#wire.send([...data])
    const canSendMore = !this.#wire.congested
    if (!canSendMore) this.#wire.onRoom(() => this.safeDispatchEvent('drain'))
    return { sentBytes: data.byteLength, canSendMore }
  }

  sendReset(error: Error): void {
    this.#wire.abort(error)
  }

  sendClose(): Promise<void> {
    return this.#wire.close()
  }

  sendPause(): void {
    this.#wire.hold(true)
  }

  sendResume(): void {
    this.#wire.hold(false)
  }
}
