import {
  type Connection,
  type NewStreamOptions,
  type PeerId,
  type Stream,
  setMaxListeners
} from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { multiaddr } from '@multiformats/multiaddr'
import { messageOf } from '../../../errors.js'
import { soon } from '../../system.js'
import { isTcp, isWebSocket } from '../addresses.js'
import { type Host, isOwn } from '../host/host.js'
import { ACCEPT_TIMEOUT_MS, CLOSE_TIMEOUT_MS, DIAL_TIMEOUT_MS } from '../limits.js'
import { log } from '../log.js'
import { AdaptiveTimeout } from './adaptive-timeout.js'
import { isTunnel } from '../relay/tunnel.js'

/** libp2p prunes the connections of the peers whose tags add up to least. Each is 100 at most. */
const MEMBER_TAG = { name: 'rangemesh', value: 50 }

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

/** libp2p's relays end a connection after two minutes or 128 KiB, unless told otherwise. */
export function isLimited(connection: Connection): boolean {
  return connection.limits !== undefined && !isTunnel(connection)
}

/**
 * The connections that rangemesh has dialled, one for each address, and those of the host that it
 * may share.
 */
export class ConnectionPool {
  readonly #host: Host
  readonly #byAddress = new Map<string, Promise<Connection>>()
  readonly #dialling = new Set<AbortController>()
  /** The addresses whose machine has taken a connection, and whose process has yet to answer. */
  readonly #accepted = new Set<string>()
  /** Each with the function that takes it out of `#byAddress`. */
  readonly #dialled = new Map<Connection, () => void>()
  readonly #silent = new WeakSet<Connection>()
  readonly #tagged = new Map<string, PeerId>()
  /** Those that rangemesh speaks. */
  readonly protocols = new Set<string>()
  readonly timeouts = new AdaptiveTimeout()

  constructor(host: Host) {
    this.#host = host
  }

  /** Whether handshakes are under way or slow, so that none should be made on the off chance. */
  get isOverloaded(): boolean {
    return this.#accepted.size > 0 || this.timeouts.factor() > 1
  }

  isAcceptedAt(address: string): boolean {
    return this.#accepted.has(address)
  }

  isUsable(connection: Connection): boolean {
    return connection.status === 'open' && !isLimited(connection) && !this.#silent.has(connection)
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

  isDirectlyOpenTo(peerId: string): boolean {
    return this.openTo(peerId).some(connection => !isTunnel(connection))
  }

  tunnels(): Connection[] {
    const byPeer = this.#host.connectionManager.getConnectionsMap()
    return [...byPeer.values()].flat().filter(it => isTunnel(it) && it.status === 'open')
  }

  /** Has an application's node prune other connections before those to this member. */
  protect(member: PeerId): void {
    if (isOwn(this.#host) || this.#tagged.has(member.toString())) return
    this.#tagged.set(member.toString(), member)
    void this.#tag(member, { value: MEMBER_TAG.value })
  }

  /** Whoever answers at `address` may not be `peerId`. */
  dial(address: string, peerId: string): Promise<Connection> {
    // Given a peer id, libp2p tries that peer's addresses one at a time, and hangs up on anyone
    // else. Without it, a dead address delays no other, and a member that has taken over
    // another's address is found.
    const target = isTcp(address) || isWebSocket(address) ? address : `${address}/p2p/${peerId}`
    const known = this.#byAddress.get(target)
    if (known !== undefined) return known
    const connecting = this.#connect(target, peerId)
    const forget = (): void => {
      if (this.#byAddress.get(target) === connecting) this.#byAddress.delete(target)
    }
    this.#byAddress.set(target, connecting)
    connecting.then(connection => {
      if (connection.status !== 'open') return forget()
      this.#dialled.set(connection, forget)
      connection.addEventListener('close', () => this.#forget(connection), { once: true })
    }, forget)
    return connecting
  }

  /** Gives up a connection that has gone silent. One that the application uses is only avoided. */
  drop(connection: Connection): void {
    this.#silent.add(connection)
    const isOnlyOurs = connection.streams.every(
      ({ protocol }) => protocol === '' || this.protocols.has(protocol)
    )
    const isEnded = isTunnel(connection) || (this.#dialled.has(connection) && isOnlyOurs)
    this.#forget(connection)
    if (isEnded) abort(connection, 'The connection went silent')
  }

  /**
   * An application's node keeps its connections. libp2p answers the application's own `dial` with
   * one that is open, so there is no telling which of them it counts on.
   */
  async close(): Promise<void> {
    for (const controller of this.#dialling) controller.abort()
    await Promise.allSettled(this.#byAddress.values())
    for (const tunnel of this.tunnels()) abort(tunnel, 'Closed')
    await Promise.all([...this.#tagged.values()].map(member => this.#tag(member, undefined)))
    if (!isOwn(this.#host)) return
    await Promise.all(
      [...this.#dialled.keys()].map(connection =>
        connection.close({ signal: AbortSignal.timeout(CLOSE_TIMEOUT_MS) }).catch(() => {
          abort(connection, 'Closing took too long')
        })
      )
    )
  }

  #forget(connection: Connection): void {
    this.#dialled.get(connection)?.()
    this.#dialled.delete(connection)
  }

  async #tag(member: PeerId, tag: { value: number } | undefined): Promise<void> {
    try {
      await this.#host.peerStore.merge(member, { tags: { [MEMBER_TAG.name]: tag } })
    } catch (error) {
      log('could not tag %s: %s', member.toString(), messageOf(error))
    }
  }

  async #connect(target: string, peerId: string): Promise<Connection> {
    const controller = new AbortController()
    let acceptedMs: number | undefined
    let timer = setTimeout(() => controller.abort(), DIAL_TIMEOUT_MS)
    // A starved process takes its callers one in a turn. If each gave up before its own came, and
    // called again, that queue would have only dead connections for good.
    const onProgress = ({ type }: { type: string }): void => {
      if (type !== 'upgrader:encrypt-outbound-connection') return
      acceptedMs = performance.now()
      this.#accepted.add(target)
      clearTimeout(timer)
      timer = setTimeout(() => controller.abort(), ACCEPT_TIMEOUT_MS)
    }
    setMaxListeners(Infinity, controller.signal)
    this.#dialling.add(controller)
    try {
      if ((await this.#host.connectionGater.denyDialPeer?.(peerIdFromString(peerId))) === true) {
        throw new Error('The connection gater forbids it')
      }
      const connection = await this.#host.connectionManager.openConnection(multiaddr(target), {
        force: true,
        onProgress,
        signal: controller.signal
      })
      if (acceptedMs !== undefined) this.timeouts.onHandshake(acceptedMs)
      return connection
    } finally {
      clearTimeout(timer)
      this.#dialling.delete(controller)
      this.#accepted.delete(target)
    }
  }
}
