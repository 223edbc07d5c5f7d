import type { Connection } from '@libp2p/interface'
import type { GrantCheck } from '../../../core/runtime/network.js'
import type { Guest } from '../../../model/access/guest-names.js'
import { bytesOf, sha256, type Timer, textOf, unref } from '../../system.js'
import { Uplink } from '../flow-control/congestion-window.js'
import { GRANT_STREAMS, GUEST_SWEEP_MS, MAX_GUEST_CONNECTIONS } from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'

/** The far side of a stream that has proved a limited invite. */
export interface GuestStream extends Guest {
  /** The grant's own: a guest that acknowledges late must not slow the members' batches. */
  uplink: Uplink
  /** What its reader buffers for it, besides what the stream does. */
  bufferedBytes: () => number
}

interface Share {
  streams: Map<FramedStream, GuestStream>
  connections: Set<Connection>
  uplink: Uplink
}

const BEARER_BYTES = 12

/** Keeps each grant to its share of connections, streams and memory, and ends them with it. */
export class GuestStreams {
  /** Until a peer sets it, no guest is let in. */
  grants: GrantCheck | undefined
  readonly #shares = new Map<string, Share>()
  #timer: Timer | undefined

  /** Gives nothing if there is no room. */
  add(grant: string, stream: FramedStream, connection: Connection): GuestStream | undefined {
    const peerId = bytesOf(connection.remotePeer.toString(), 'utf8')
    const bearer = textOf(sha256(peerId).subarray(0, BEARER_BYTES), 'hex')
    const share: Share = this.#shares.get(grant) ?? {
      streams: new Map(),
      connections: new Set(),
      uplink: new Uplink()
    }
    this.#forgetClosed(share)
    if (!this.#hasRoom(share, bearer, connection)) return undefined
    const { uplink } = share
    const guest = { grant, bearer, uplink, bufferedBytes: () => 0 }
    share.streams.set(stream, guest)
    share.connections.add(connection)
    this.#shares.set(grant, share)
    this.#timer ??= unref(setInterval(() => this.#sweep(), GUEST_SWEEP_MS))
    return guest
  }

  counts(connection: Connection): boolean {
    return [...this.#shares.values()].some(share => share.connections.has(connection))
  }

  close(): void {
    clearInterval(this.#timer)
    this.#timer = undefined
  }

  #hasRoom({ streams, connections }: Share, bearer: string, connection: Connection): boolean {
    const own = [...streams.values()].filter(guest => guest.bearer === bearer)
    if (streams.size >= GRANT_STREAMS.streams || own.length >= GRANT_STREAMS.forOneBearer) {
      return false
    }
    if (connections.has(connection)) return true
    const all = [...this.#shares.values()].reduce((sum, it) => sum + it.connections.size, 0)
    return connections.size < GRANT_STREAMS.connections && all < MAX_GUEST_CONNECTIONS
  }

  #forgetClosed({ streams, connections }: Share): void {
    for (const stream of streams.keys()) if (stream.isClosed) streams.delete(stream)
    for (const it of connections) if (it.status !== 'open') connections.delete(it)
  }

  #sweep(): void {
    for (const [grant, share] of this.#shares) {
      this.#forgetClosed(share)
      if (share.connections.size === 0) this.#shares.delete(grant)
      if (this.grants?.hasEnded(grant) === false) this.#shed(share)
      else
        for (const stream of share.streams.keys()) stream.abort(new Error('Its invite has ended'))
    }
    if (this.#shares.size === 0) this.close()
  }

  /** Ends the streams that buffer most, until the grant is within its share of memory. */
  #shed({ streams }: Share): void {
    const sizes = Array.from(streams, ([stream, guest]) => {
      return { stream, bytes: stream.bufferedBytes + guest.bufferedBytes() }
    })
    let excess = sizes.reduce((sum, { bytes }) => sum + bytes, 0) - GRANT_STREAMS.bytes
    if (excess <= 0) return
    for (const { stream, bytes } of sizes.sort((a, b) => b.bytes - a.bytes)) {
      stream.abort(new Error('Its invite takes too much memory'))
      if ((excess -= bytes) <= 0) return
    }
  }
}
