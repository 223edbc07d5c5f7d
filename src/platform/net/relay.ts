import { messageOf } from '../../errors.js'
import { isSeedName } from './address-book.js'
import type { Admitted, Gate } from './gate.js'
import type { Host } from './host.js'
import { MAX_RELAYED, MAX_TUNNEL_FRAME_BYTES, TUNNEL_TIMEOUT_MS } from './limits.js'
import { log } from './log.js'
import { RELAY_PROTOCOL, acceptTunnel, readNotice, sendNotice } from './tunnel.js'
import type { Wire } from './wire.js'

/** A member's part in others' tunnels: it carries them, and is their far end. */
export class Relay {
  readonly #host: Host
  readonly #gate: Gate
  /** From the handshake on, so that callers who ask for nothing are bounded too. */
  readonly #callers = new Set<Admitted>()

  constructor(host: Host, gate: Gate) {
    this.#host = host
    this.#gate = gate
  }

  start(): Promise<void> {
    return this.#gate.accept(RELAY_PROTOCOL, caller => {
      const timer = setTimeout(() => {
        caller.wire.abort(new Error('No tunnel came about in time'))
      }, TUNNEL_TIMEOUT_MS)
      this.#serve(caller)
        .catch((error: unknown) => {
          log('no tunnel for %s: %s', String(caller.connection.remoteAddr), messageOf(error))
          this.#callers.delete(caller)
          caller.wire.abort(error)
        })
        .finally(() => clearTimeout(timer))
    })
  }

  async #serve(caller: Admitted): Promise<void> {
    const isClient = caller.id === ''
    if (isClient && !this.#admit(caller)) return this.#refuse(caller, 'full')
    const notice = await readNotice(caller.wire)
    if (notice.type === 'from' && !isClient) return acceptTunnel(this.#host, caller, notice.peerId)
    if (notice.type !== 'to' || isSeedName(notice.id)) throw new Error('It named no member')
    if (!isClient && !this.#admit(caller)) return this.#refuse(caller, 'full')
    // A client may reach only this member, so for it a second relay is allowed. Never a third.
    const opening = isClient
      ? this.#gate.open(notice.id, RELAY_PROTOCOL)
      : this.#gate.openDirectly(notice.id, RELAY_PROTOCOL)
    const callee = await opening.catch(() => undefined)
    if (callee === undefined) return this.#refuse(caller, 'unreachable')
    sendNotice(callee.wire, { type: 'from', peerId: caller.connection.remotePeer.toString() })
    sendNotice(caller.wire, { type: 'through', peerId: callee.connection.remotePeer.toString() })
    this.#join(caller, callee.wire)
  }

  #join(caller: Admitted, callee: Wire): void {
    const end = (error?: Error): void => {
      this.#callers.delete(caller)
      for (const wire of [caller.wire, callee]) {
        if (error === undefined) void wire.close()
        else wire.abort(error)
      }
    }
    pass(caller.wire, callee, end)
    pass(callee, caller.wire, end)
  }

  #admit(caller: Admitted): boolean {
    const all = [...this.#callers]
    const own = all.filter(it => it.connection.remotePeer.equals(caller.connection.remotePeer))
    const isClient = ({ id }: Admitted): boolean => id === ''
    const hasShare = !isClient(caller) || all.filter(isClient).length < MAX_RELAYED.forClients
    const hasRoom = all.length < MAX_RELAYED.inAll && own.length < MAX_RELAYED.forOneCaller
    if (hasShare && hasRoom) this.#callers.add(caller)
    return hasShare && hasRoom
  }

  #refuse(caller: Admitted, reason: 'unreachable' | 'full'): Promise<void> {
    this.#callers.delete(caller)
    sendNotice(caller.wire, { type: 'refused', reason })
    return caller.wire.close()
  }
}

/** Takes no more from one side than the other takes, so a tunnel holds one window each way. */
function pass(from: Wire, to: Wire, end: (error?: Error) => void): void {
  let isHeld = false
  const holdWhileCongested = (): void => {
    isHeld = to.congested
    if (isHeld) to.onRoom(holdWhileCongested)
    from.hold(isHeld)
  }
  from.listen(MAX_TUNNEL_FRAME_BYTES, {
    frame(frame) {
      to.send([frame])
      if (!isHeld && to.congested) holdWhileCongested()
    },
    end
  })
}
