import type { Connection } from '@libp2p/interface'
import { IDLE_TUNNEL_MS, MAX_DIRECT_RETRY_MS } from '../limits.js'
import type { StreamManager } from '../stream/stream-manager.js'
import { Backoff } from './backoff.js'

/** Keeps trying for a direct connection wherever there is a tunnel, and closes unused tunnels. */
export class DirectUpgrade {
  readonly #streams: StreamManager
  readonly #onDirect: (id: string) => void
  readonly #backoff = new Backoff()
  readonly #usedAtMs = new WeakMap<Connection, number>()

  constructor(streams: StreamManager, onDirect: (id: string) => void) {
    this.#streams = streams
    this.#onDirect = onDirect
  }

  tick(): void {
    const { book, connections } = this.#streams
    const nowMs = performance.now()
    const ids = new Set<string>()
    for (const tunnel of connections.tunnels()) {
      const usedAtMs = tunnel.streams.length > 0 ? nowMs : (this.#usedAtMs.get(tunnel) ?? nowMs)
      this.#usedAtMs.set(tunnel, usedAtMs)
      if (nowMs - usedAtMs > IDLE_TUNNEL_MS) connections.drop(tunnel)
      const id = book.memberAt(tunnel.remotePeer.toString())
      if (id !== undefined) ids.add(id)
    }
    this.#backoff.keepOnly(id => ids.has(id))
    for (const id of ids) {
      const attempt = (): Promise<void> =>
        this.#streams.greetDirectly(id).then(() => this.#onDirect(id))
      this.#backoff.run(id, attempt, IDLE_TUNNEL_MS, MAX_DIRECT_RETRY_MS)
    }
  }
}
