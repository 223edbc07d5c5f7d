import type { Connection } from '@libp2p/interface'
import type { Caller, GrantCheck, TakeTurn } from '../../../core/runtime/network.js'
import { Pool } from '../../../core/runtime/pool.js'
import { bytesOf, sha256, type Timer, textOf, unref } from '../../system.js'
import { Uplink } from '../flow-control/uplink.js'
import { type Host, isOwn } from '../host/host.js'
import { CLIENT_POOLS, MAX_GUEST_FRAME_BYTES, SWEEP_MS } from '../limits.js'
import type { FramedStream } from '../stream/framed-stream.js'

/** One stream of a client, in the share that it is charged to. */
export interface Seat {
  /** The same for all bearers of a limited invite, and its own for each full client. */
  holder: string
  caller: Caller
  /** A grant has its own: a guest that acknowledges late must not slow the members' batches. */
  uplink: Uplink | undefined
  /** What the stream's user buffers for it, besides what the stream does. */
  bufferedBytes: () => number
  /** Whether so many more bytes may wait to be sent. If so, they are charged. */
  mayBuffer: (bytes: number) => boolean
  /** Runs `task` at the caller's turn. */
  run: <T>(task: () => T) => T | Promise<T>
}

interface Share {
  grant: string | undefined
  seats: Map<FramedStream, Seat>
  connections: Set<Connection>
  uplink: Uplink | undefined
}

const BEARER_BYTES = 12
/** Room for one frame, which a caller has however much the others hold. */
const ASSURED_BYTES = MAX_GUEST_FRAME_BYTES

function callerAt(connection: Connection, grant: string | undefined): Caller {
  const peerId = connection.remotePeer.toString()
  if (grant === undefined) return { member: '', peerId }
  const bearer = textOf(sha256(bytesOf(peerId, 'utf8')).subarray(0, BEARER_BYTES), 'hex')
  return { member: '', peerId, guest: { grant, bearer } }
}

/** Shares connections, streams and buffers out among clients. Members draw on none of it. */
export class ClientShares {
  /** Until a peer sets it, no guest is let in. */
  grants: GrantCheck | undefined
  takeTurn: TakeTurn | undefined
  readonly #host: Host
  readonly #connections: Pool
  readonly #streams: Pool
  readonly #bytes: Pool
  readonly #shares = new Map<string, Share>()
  #timer: Timer | undefined

  constructor(host: Host, sizes = CLIENT_POOLS) {
    this.#host = host
    this.#connections = new Pool(sizes.connections)
    this.#streams = new Pool(sizes.streams)
    this.#bytes = new Pool(sizes.bytes)
  }

  /** Throws if there is no room. */
  add(stream: FramedStream, connection: Connection, grant: string | undefined): Seat {
    const caller = callerAt(connection, grant)
    const holder = grant ?? caller.peerId
    const share: Share = this.#shares.get(holder) ?? {
      grant,
      seats: new Map(),
      connections: new Set(),
      uplink: grant === undefined ? undefined : new Uplink()
    }
    const isNew = !share.connections.has(connection)
    if (!this.#streams.fits(holder, 1) || (isNew && !this.#connections.fits(holder, 1))) {
      const error = new Error('It has all the connections or streams that it may')
      stream.abort(error)
      if (isNew) this.#hangUp(connection)
      throw error
    }
    const seat: Seat = {
      holder,
      caller,
      uplink: share.uplink,
      bufferedBytes: () => 0,
      mayBuffer: bytes => !stream.isClosed && this.#mayBuffer(holder, bytes),
      run: task => (this.takeTurn === undefined ? task() : this.takeTurn(caller, task))
    }
    share.seats.set(stream, seat)
    share.connections.add(connection)
    this.#shares.set(holder, share)
    this.#count(holder, share)
    this.#timer ??= unref(setInterval(() => this.sweep(), SWEEP_MS))
    return seat
  }

  /** Gives back what has closed, and ends the streams that buffer too much or have no invite. */
  sweep(): void {
    for (const [holder, share] of this.#shares) {
      const { grant, seats, connections } = share
      if (grant !== undefined && this.grants?.hasEnded(grant) !== false) this.#end(share)
      for (const stream of seats.keys()) if (stream.isClosed) seats.delete(stream)
      for (const it of connections) if (it.status !== 'open') connections.delete(it)
      this.#shed(holder, share)
      this.#count(holder, share)
      if (seats.size + connections.size === 0) this.#shares.delete(holder)
    }
    if (this.#shares.size === 0) this.close()
  }

  close(): void {
    clearInterval(this.#timer)
    this.#timer = undefined
  }

  #count(holder: string, { seats, connections }: Share): void {
    this.#streams.add(holder, seats.size - this.#streams.heldBy(holder))
    this.#connections.add(holder, connections.size - this.#connections.heldBy(holder))
  }

  /** What is held counts twice, so that replies are turned down well before a stream is ended. */
  #mayBuffer(holder: string, bytes: number): boolean {
    const held = this.#bytes.heldBy(holder)
    if (held > ASSURED_BYTES && !this.#bytes.fits(holder, held + bytes)) return false
    this.#bytes.add(holder, bytes)
    return true
  }

  /** Bytes arrive unasked. If more have than fit, the streams that buffer most are ended. */
  #shed(holder: string, { seats }: Share): void {
    const pool = this.#bytes
    const before = pool.heldBy(holder)
    const sizes = Array.from(seats, ([stream, seat]) => {
      return { stream, bytes: stream.bufferedBytes + seat.bufferedBytes() }
    })
    pool.add(holder, sizes.reduce((sum, { bytes }) => sum + bytes, 0) - before)
    const fits = (): boolean =>
      pool.heldBy(holder) <= Math.max(before, ASSURED_BYTES) || pool.fits(holder, 0)
    if (fits()) return
    for (const { stream, bytes } of sizes.sort((a, b) => b.bytes - a.bytes)) {
      stream.abort(new Error('Its caller takes too much memory'))
      seats.delete(stream)
      pool.add(holder, -bytes)
      if (fits()) return
    }
  }

  #end({ seats, connections }: Share): void {
    for (const stream of seats.keys()) stream.abort(new Error('Its invite has ended'))
    for (const connection of connections) this.#hangUp(connection)
    connections.clear()
  }

  /** Or those who are turned away could take up every connection that this node allows. */
  #hangUp(connection: Connection): void {
    const isUnused = connection.streams.every(({ status }) => status !== 'open')
    if (isOwn(this.#host) && isUnused) connection.close().catch(() => {})
  }
}
