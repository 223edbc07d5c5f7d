import {
  type Connection,
  type NewStreamOptions,
  type Stream,
  setMaxListeners
} from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { messageOf } from '../../errors.js'
import { soon } from '../system.js'
import { isTcp, isWebSocket } from './addresses.js'
import type { Host } from './host.js'
import { CLOSE_TIMEOUT_MS, DIAL_TIMEOUT_MS } from './limits.js'
import { log } from './log.js'

/**
 * libp2p checks that the connection is open, but yamux writes the stream's first frame a microtask
 * later, where nobody can catch what it throws if the connection has closed in between. At the
 * start of a turn no other microtask is queued, so nothing can come between the two, whoever owns
 * the node.
 */
export function openStream(
  connection: Connection,
  protocol: string,
  options: NewStreamOptions
): Promise<Stream> {
  return new Promise((resolve, reject) => {
    // A callback, since code after an `await` runs among other microtasks.
    soon(() => {
      try {
        options.signal?.throwIfAborted()
        resolve(connection.newStream(protocol, options))
      } catch (error) {
        reject(error)
      }
    })
  })
}

/** Aborting writes a last frame, which throws if the connection is already closing. */
function abort(connection: Connection, reason: string): void {
  try {
    connection.abort(new Error(reason))
  } catch (error) {
    log('could not abort a connection: %s', messageOf(error))
  }
}

/**
 * The connections that rangemesh has dialled, one for each address, and those of the host that it
 * may share.
 */
export class Connections {
  readonly #host: Host
  readonly #byAddress = new Map<string, Promise<Connection>>()
  readonly #dialling = new Set<AbortController>()
  readonly #dialled = new Set<Connection>()
  readonly #silent = new WeakSet<Connection>()

  constructor(host: Host) {
    this.#host = host
  }

  isUsable(connection: Connection): boolean {
    return (
      connection.status === 'open' &&
      connection.limits === undefined &&
      !this.#silent.has(connection)
    )
  }

  /** Oldest first. Timers call this, so it does not throw for a `peerId` that is none. */
  openTo(peerId: string): Connection[] {
    try {
      const connections = this.#host.connectionManager.getConnections(peerIdFromString(peerId))
      return connections.filter(connection => this.isUsable(connection))
    } catch (error) {
      log('cannot look up %s: %s', peerId, messageOf(error))
      return []
    }
  }

  /** Whoever answers at `address` may not be `peerId`. */
  dial(address: string, peerId: string): Promise<Connection> {
    // Given a peer id, libp2p tries that peer's addresses one at a time, and hangs up on anyone
    // else. Without it, a dead address holds up no other, and a member that has taken over
    // another's address is found.
    const target = isTcp(address) || isWebSocket(address) ? address : `${address}/p2p/${peerId}`
    let connecting = this.#byAddress.get(target)
    if (connecting === undefined) {
      const forget = (): void => {
        this.#byAddress.delete(target)
      }
      this.#byAddress.set(target, (connecting = this.#connect(target, peerId)))
      connecting.then(connection => {
        if (connection.status === 'open') {
          connection.addEventListener('close', forget, { once: true })
        } else {
          forget()
        }
      }, forget)
    }
    return connecting
  }

  /**
   * Gives up a connection that has gone silent. One that we did not dial may be the application's,
   * so it is only avoided.
   */
  drop(connection: Connection): void {
    this.#silent.add(connection)
    if (this.#dialled.has(connection)) abort(connection, 'The connection went silent')
  }

  /** Leaves open the connections that another protocol has come to use. */
  async close(protocols: ReadonlySet<string>): Promise<void> {
    for (const controller of this.#dialling) controller.abort()
    await Promise.allSettled(this.#byAddress.values())
    const unused = [...this.#dialled].filter(({ streams }) =>
      streams.every(({ protocol }) => protocol === '' || protocols.has(protocol))
    )
    await Promise.all(
      unused.map(connection =>
        connection.close({ signal: AbortSignal.timeout(CLOSE_TIMEOUT_MS) }).catch(() => {
          abort(connection, 'Closing took too long')
        })
      )
    )
  }

  async #connect(target: string, peerId: string): Promise<Connection> {
    const controller = new AbortController()
    const timer = setTimeout(() => {
      controller.abort()
    }, DIAL_TIMEOUT_MS)
    setMaxListeners(Infinity, controller.signal)
    this.#dialling.add(controller)
    try {
      if ((await this.#host.connectionGater.denyDialPeer?.(peerIdFromString(peerId))) === true) {
        throw new Error('The connection gater forbids it')
      }
      const connection = await this.#host.connectionManager.openConnection(multiaddr(target), {
        force: true,
        signal: controller.signal
      })
      this.#dialled.add(connection)
      connection.addEventListener(
        'close',
        () => {
          this.#dialled.delete(connection)
        },
        { once: true }
      )
      return connection
    } finally {
      clearTimeout(timer)
      this.#dialling.delete(controller)
    }
  }
}
