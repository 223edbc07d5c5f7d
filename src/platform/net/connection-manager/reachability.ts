import type { Reach } from '../../../model/protocol/peer-messages.js'
import { isSeedName } from '../peer-discovery/address-book.js'
import type { Admitted, StreamManager } from '../stream/stream-manager.js'
import { UNREACHABLE_MS } from '../limits.js'
import { isTunnel, relayOf } from '../relay/tunnel.js'

/** What a member can say, for a status, of how it and the others reach each other. */
export class Reachability {
  readonly #streams: StreamManager
  readonly #failedAtMs = new Map<string, number>()
  #wasDialled = false

  constructor(streams: StreamManager) {
    this.#streams = streams
  }

  onAdmitted({ id, connection }: Admitted): void {
    this.#failedAtMs.delete(id)
    if (connection.direction === 'inbound' && !isTunnel(connection)) this.#wasDialled = true
  }

  onUnreachable(name: string): void {
    this.#expire()
    if (!isSeedName(name)) this.#failedAtMs.set(name, performance.now())
  }

  report(): Reach {
    const { book, connections } = this.#streams
    this.#expire()
    const needed = connections.tunnels().filter(tunnel => {
      const peerId = tunnel.remotePeer.toString()
      if (tunnel.streams.length === 0 || connections.isDirectlyOpenTo(peerId)) return false
      // A client may need one only for want of a transport, as a browser does.
      return book.memberAt(peerId) !== undefined || !this.#wasDialled
    })
    const relays = needed.flatMap(tunnel => book.memberAt(relayOf(tunnel)) ?? [])
    return { relays: [...new Set(relays)], unreachable: [...this.#failedAtMs.keys()] }
  }

  #expire(): void {
    for (const [id, atMs] of this.#failedAtMs) {
      if (performance.now() - atMs > UNREACHABLE_MS) this.#failedAtMs.delete(id)
    }
  }
}
