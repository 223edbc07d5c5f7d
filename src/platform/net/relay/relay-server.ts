import { Pool } from '../../../core/runtime/pool.js'
import { messageOf } from '../../../errors.js'
import type { Host } from '../host/host.js'
import { CLIENT_POOLS, MAX_TUNNEL_FRAME_BYTES, TUNNEL_TIMEOUT_MS } from '../limits.js'
import { log } from '../log.js'
import { isSeedName } from '../peer-discovery/address-book.js'
import type { FramedStream } from '../stream/framed-stream.js'
import type { Admitted, StreamManager } from '../stream/stream-manager.js'
import { RELAY_PROTOCOL, acceptTunnel, readNotice, sendNotice } from './tunnel.js'

/** A member's part in others' tunnels: it carries them, and is their far end. */
export class RelayServer {
  readonly #host: Host
  readonly #streams: StreamManager
  readonly #tunnels = new Pool(CLIENT_POOLS.tunnels)
  /** The clients' streams that are counted there, from when they name a member. */
  readonly #counted = new Set<Admitted>()

  constructor(host: Host, streams: StreamManager) {
    this.#host = host
    this.#streams = streams
  }

  start(): Promise<void> {
    return this.#streams.accept(RELAY_PROTOCOL, caller => {
      const timer = setTimeout(() => {
        caller.stream.abort(new Error('No tunnel came about in time'))
      }, TUNNEL_TIMEOUT_MS)
      this.#serve(caller)
        .catch((error: unknown) => {
          log('no tunnel for %s: %s', String(caller.connection.remoteAddr), messageOf(error))
          this.#release(caller)
          caller.stream.abort(error)
        })
        .finally(() => clearTimeout(timer))
    })
  }

  async #serve(caller: Admitted): Promise<void> {
    const isClient = caller.id === ''
    const notice = await readNotice(caller.stream)
    if (notice.type === 'from' && !isClient) return acceptTunnel(this.#host, caller, notice.peerId)
    if (notice.type !== 'to' || isSeedName(notice.id)) throw new Error('It named no member')
    if (!this.#admit(caller)) return this.#refuse(caller, 'full')
    // A client may reach only this member, so for it a second relay is allowed. Never a third.
    const opening = isClient
      ? this.#streams.open(notice.id, RELAY_PROTOCOL)
      : this.#streams.openDirectly(notice.id, RELAY_PROTOCOL)
    const callee = await opening.catch(() => undefined)
    if (callee === undefined) return this.#refuse(caller, 'unreachable')
    sendNotice(callee.stream, { type: 'from', peerId: caller.connection.remotePeer.toString() })
    sendNotice(caller.stream, { type: 'through', peerId: callee.connection.remotePeer.toString() })
    this.#join(caller, callee.stream)
  }

  #join(caller: Admitted, callee: FramedStream): void {
    const end = (error?: Error): void => {
      this.#release(caller)
      for (const stream of [caller.stream, callee]) {
        if (error === undefined) void stream.close()
        else stream.abort(error)
      }
    }
    if (caller.seat !== undefined) caller.seat.bufferedBytes = () => callee.bufferedBytes
    pass(caller.stream, callee, end)
    pass(callee, caller.stream, end)
  }

  #admit(caller: Admitted): boolean {
    if (caller.seat === undefined) return true
    if (!this.#tunnels.fits(caller.seat.holder, 1)) return false
    this.#tunnels.add(caller.seat.holder, 1)
    this.#counted.add(caller)
    return true
  }

  #release(caller: Admitted): void {
    if (caller.seat === undefined || !this.#counted.delete(caller)) return
    this.#tunnels.add(caller.seat.holder, -1)
  }

  #refuse(caller: Admitted, reason: 'unreachable' | 'full'): Promise<void> {
    this.#release(caller)
    sendNotice(caller.stream, { type: 'refused', reason })
    return caller.stream.close()
  }
}

/** Takes no more from one side than the other takes, so a tunnel buffers one window each way. */
function pass(from: FramedStream, to: FramedStream, end: (error?: Error) => void): void {
  let isPaused = false
  const pauseWhileCongested = (): void => {
    isPaused = to.congested
    if (isPaused) to.onRoom(pauseWhileCongested)
    from.setPaused(isPaused)
  }
  from.listen(MAX_TUNNEL_FRAME_BYTES, {
    frame(frame) {
      to.send([frame])
      if (!isPaused && to.congested) pauseWhileCongested()
    },
    end
  })
}
