import type { Connection } from '@libp2p/interface'
import { Attempts } from './attempts.js'
import type { Gate } from './gate.js'
import { IDLE_TUNNEL_MS, MAX_DIRECT_RETRY_MS } from './limits.js'

/** Keeps trying for a direct connection wherever there is a tunnel, and closes unused tunnels. */
export class Shortcuts {
  readonly #gate: Gate
  readonly #onDirect: (id: string) => void
  readonly #attempts = new Attempts()
  readonly #usedAtMs = new WeakMap<Connection, number>()

  constructor(gate: Gate, onDirect: (id: string) => void) {
    this.#gate = gate
    this.#onDirect = onDirect
  }

  tick(): void {
    const { book, connections } = this.#gate
    const nowMs = performance.now()
    const ids = new Set<string>()
    for (const tunnel of connections.tunnels()) {
      const usedAtMs = tunnel.streams.length > 0 ? nowMs : (this.#usedAtMs.get(tunnel) ?? nowMs)
      this.#usedAtMs.set(tunnel, usedAtMs)
      if (nowMs - usedAtMs > IDLE_TUNNEL_MS) connections.drop(tunnel)
      const id = book.memberAt(tunnel.remotePeer.toString())
      if (id !== undefined) ids.add(id)
    }
    this.#attempts.keepOnly(id => ids.has(id))
    for (const id of ids) {
      const attempt = (): Promise<void> =>
        this.#gate.greetDirectly(id).then(() => this.#onDirect(id))
      this.#attempts.run(id, attempt, IDLE_TUNNEL_MS, MAX_DIRECT_RETRY_MS)
    }
  }
}
