import { type Connection, setMaxListeners } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import type { Host } from './host.js'
import { CLOSE_TIMEOUT_MS, DIAL_TIMEOUT_MS } from './limits.js'

const PLAIN_TCP = /^\/(ip4|ip6|dns[46]?)\/[^/]+\/tcp\/\d+$/

/** The connections that rangemesh has dialled, one for each address, and those of the host that it may share. */
export class Connections {
  readonly #host: Host
  readonly #byAddress = new Map<string, Promise<Connection>>()
  readonly #dialling = new Set<AbortController>()
  readonly #dialled = new Set<Connection>()
  readonly #silent = new WeakSet<Connection>()

  constructor (host: Host) {
    this.#host = host
  }

  isUsable (connection: Connection): boolean {
    return connection.status === 'open' && connection.limits === undefined && !this.#silent.has(connection)
  }

  /** Oldest first. */
  openTo (peerId: string): Connection[] {
    return this.#host.connectionManager.getConnections(peerIdFromString(peerId)).filter(connection => this.isUsable(connection))
  }

  /** Whoever answers at `address` may not be `peerId`. */
  dial (address: string, peerId: string): Promise<Connection> {
    // Given a peer id, libp2p tries that peer's addresses one at a time, and hangs up on anyone else. Without
    // it, a dead address holds up no other, and a member that has taken over another's address is found.
    const target = PLAIN_TCP.test(address) ? address : `${address}/p2p/${peerId}`
    let connecting = this.#byAddress.get(target)
    if (connecting === undefined) {
      const forget = (): void => { this.#byAddress.delete(target) }
      this.#byAddress.set(target, connecting = this.#connect(target, peerId))
      connecting.then(connection => {
        if (connection.status === 'open') connection.addEventListener('close', forget, { once: true })
        else forget()
      }, forget)
    }
    return connecting
  }

  /** Gives up a connection that has gone silent. One that we did not dial may be the application's, so it is only avoided. */
  drop (connection: Connection): void {
    this.#silent.add(connection)
    if (this.#dialled.has(connection)) connection.abort(new Error('The connection went silent'))
  }

  /** Leaves open the connections that another protocol has come to use. */
  async close (protocols: ReadonlySet<string>): Promise<void> {
    for (const controller of this.#dialling) controller.abort()
    await Promise.allSettled(this.#byAddress.values())
    const unused = [...this.#dialled].filter(({ streams }) => streams.every(({ protocol }) => protocol === '' || protocols.has(protocol)))
    await Promise.all(unused.map(connection =>
      connection.close({ signal: AbortSignal.timeout(CLOSE_TIMEOUT_MS) }).catch(() => { connection.abort(new Error('Closing took too long')) })))
  }

  async #connect (target: string, peerId: string): Promise<Connection> {
    const controller = new AbortController()
    const timer = setTimeout(() => { controller.abort() }, DIAL_TIMEOUT_MS)
    setMaxListeners(Infinity, controller.signal)
    this.#dialling.add(controller)
    try {
      if (await this.#host.connectionGater.denyDialPeer?.(peerIdFromString(peerId)) === true) throw new Error('The connection gater forbids it')
      const connection = await this.#host.connectionManager.openConnection(multiaddr(target), { force: true, signal: controller.signal })
      this.#dialled.add(connection)
      connection.addEventListener('close', () => { this.#dialled.delete(connection) }, { once: true })
      return connection
    } finally {
      clearTimeout(timer)
      this.#dialling.delete(controller)
    }
  }
}
