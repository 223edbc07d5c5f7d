// A tunnel is a libp2p connection whose bytes a member passes on. The host encrypts it from end to
// end like any other, and each stream in it starts with the usual handshake. So the relay can read
// nothing, and the far end knows its caller as if that had dialled it. libp2p's own circuit relay
// would not do: it is a transport, which cannot be added to an application's node.
import type { Connection, ConnectionLimits } from '@libp2p/interface'
import {
  AbstractMultiaddrConnection,
  type AbstractMultiaddrConnectionInit,
  type SendResult
} from '@libp2p/utils'
import { multiaddr } from '@multiformats/multiaddr'
import * as v from 'valibot'
import { checkGuestFrame } from '../auth/guest-frames.js'
import type { Host } from '../host/host.js'
import { MAX_GREETING_FRAME_BYTES, MAX_TUNNEL_FRAME_BYTES, TUNNEL_TIMEOUT_MS } from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'
import { msgpack } from '../stream/frames.js'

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
type Notice = v.InferOutput<typeof NoticeShape>

export function sendNotice(stream: FramedStream, notice: Notice): void {
  stream.send([msgpack.pack(notice)])
}

export async function readNotice(stream: FramedStream): Promise<Notice> {
  const frame = await stream.read(MAX_GREETING_FRAME_BYTES)
  checkGuestFrame(frame)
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
  stream: FramedStream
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
  { stream, connection }: Leg,
  peerId: string,
  direction: 'inbound' | 'outbound'
): TunnelBytes {
  // libp2p refuses the connection unless the far end proves the last id in this address.
  const remoteAddr = multiaddr(`/p2p/${connection.remotePeer.toString()}/p2p-circuit/p2p/${peerId}`)
  const log = logger.forComponent('libp2p:tunnel')
  return new TunnelBytes(stream, { remoteAddr, direction, log })
}

class TunnelBytes extends AbstractMultiaddrConnection {
  readonly #stream: FramedStream

  constructor(stream: FramedStream, init: AbstractMultiaddrConnectionInit) {
    super({ ...init, maxMessageSize: MAX_TUNNEL_FRAME_BYTES })
    this.#stream = stream
    stream.listen(MAX_TUNNEL_FRAME_BYTES, {
      frame: frame => {
        this.onData(frame)
      },
      end: error => {
        this.onTransportClosed(error)
        if (error === undefined) void stream.close()
      }
    })
  }

  sendData(data: Parameters<AbstractMultiaddrConnection['sendData']>[0]): SendResult {
    this.#stream.send([...data])
    const canSendMore = !this.#stream.congested
    if (!canSendMore) this.#stream.onRoom(() => this.safeDispatchEvent('drain'))
    return { sentBytes: data.byteLength, canSendMore }
  }

  sendReset(error: Error): void {
    this.#stream.abort(error)
  }

  sendClose(): Promise<void> {
    return this.#stream.close()
  }

  sendPause(): void {
    this.#stream.setPaused(true)
  }

  sendResume(): void {
    this.#stream.setPaused(false)
  }
}
