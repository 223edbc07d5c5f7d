import type { Connection } from '@libp2p/interface'
import { allowManyListeners } from '../../system.js'
import { type AddressBook, isSeedName, remember } from '../peer-discovery/address-book.js'
import { isCircuit, narrownessOf, withoutPeerId } from '../addresses.js'
import type { ConnectionPool } from './connection-pool.js'
import { type Host, addressesOf } from '../host/host.js'
import { MAX_RELAYS_TRIED, RELAY_AFTER_MS, RELAY_PAUSE_MS, TUNNEL_TIMEOUT_MS } from '../limits.js'
import { type Candidate, isSiteFull, ranked } from '../relay/ranking.js'
import { type Leg, isTunnel, openTunnel, readNotice, sendNotice } from '../relay/tunnel.js'

/** An open connection; an address that ends in a libp2p id; or `VIA` and a relay's member id. */
export type Route = Connection | string

export type Listing = (hasFailed: (route: Route) => boolean) => Route[]

const VIA = 'via '

const REFUSALS = {
  unreachable: 'A member that was asked to relay cannot reach it either',
  full: 'A member that was asked to relay carries all the tunnels that it may'
}

export function routeAt(address: string, peerId: string): string {
  return `${address}/p2p/${peerId}`
}

interface Parts {
  host: Host
  book: AddressBook
  connections: ConnectionPool
  self: string
  /** Opens a stream of the relay protocol to a member, without any relay. */
  callRelay: (id: string, signal: AbortSignal) => Promise<Leg>
}

/** The ways to a member or seed, best first. */
export class Routes {
  readonly #parts: Parts
  /** These two go by relay and far end. */
  readonly #building = new Map<string, Promise<Connection>>()
  readonly #pausedUntil = new Map<string, number>()

  constructor(parts: Parts) {
    this.#parts = parts
  }

  direct(name: string): Route[] {
    return [...this.#open(name).filter(it => !isTunnel(it)), ...this.#addresses(name)]
  }

  /**
   * Connections that are open come first, so that all streams to a member reach the same process.
   */
  all(name: string): Listing {
    const { connections } = this.#parts
    const startedMs = performance.now()
    return hasFailed => {
      const open = this.#open(name).sort((a, b) => Number(isTunnel(a)) - Number(isTunnel(b)))
      const addresses = this.#addresses(name)
      const plain = [...open, ...addresses]
      // Its machine can be dialled. A tunnel would be one more handshake for a busy process.
      if (addresses.some(route => connections.isAcceptedAt(withoutPeerId(route)))) return plain
      const waitedMs = (performance.now() - startedMs) / connections.timeouts.factor()
      const haveAllFailed = plain.every(hasFailed)
      if (isSeedName(name) || (!haveAllFailed && waitedMs < RELAY_AFTER_MS.hidden)) return plain
      const relays = this.#relays(name)
      const afterMs = open.every(hasFailed)
        ? this.#patienceFor(addresses, relays)
        : RELAY_AFTER_MS.connected
      if (!haveAllFailed && waitedMs < afterMs) return plain
      const isReady = ({ id }: Candidate): boolean =>
        performance.now() >= (this.#pausedUntil.get(`${id} ${name}`) ?? 0)
      return [...open, ...relays.filter(isReady).map(({ id }) => VIA + id), ...addresses]
    }
  }

  #patienceFor(addresses: string[], [best]: Array<Candidate | undefined>): number {
    const isHidden = addresses.every(address => narrownessOf(address) > (best?.narrowness ?? 0))
    return isHidden ? RELAY_AFTER_MS.hidden : RELAY_AFTER_MS.dialling
  }

  connect(route: Route, name: string): Promise<Connection> {
    if (typeof route !== 'string') return Promise.resolve(route)
    if (route.startsWith(VIA)) return this.#tunnel(route.slice(VIA.length), name)
    const peerId = route.slice(route.lastIndexOf('/') + 1)
    return this.#parts.connections.dial(withoutPeerId(route), peerId)
  }

  #open(name: string): Connection[] {
    const { book, connections } = this.#parts
    return book.peerIdsOf(name).flatMap(peerId => connections.openTo(peerId))
  }

  #addresses(name: string): string[] {
    const { host, book } = this.#parts
    // All who are behind one libp2p relay have the same address.
    const own = addressesOf(host).filter(address => !isCircuit(address))
    return book.peerIdsOf(name).flatMap(peerId =>
      book
        .addressesOf(peerId)
        .filter(address => !own.includes(address))
        .map(address => routeAt(address, peerId))
    )
  }

  #relays(name: string): Candidate[] {
    const { book, connections, self } = this.#parts
    const others = ranked(book.contacts().filter(({ id }) => id !== name && id !== self))
    const connected = others.filter(({ peerId }) => connections.isDirectlyOpenTo(peerId))
    const chosen: Candidate[] = []
    for (const candidate of connected.length > 0 ? connected : others) {
      if (chosen.length < MAX_RELAYS_TRIED && !isSiteFull(chosen, candidate)) chosen.push(candidate)
    }
    return chosen
  }

  #tunnel(relay: string, id: string): Promise<Connection> {
    const key = `${relay} ${id}`
    let building = this.#building.get(key)
    if (building === undefined) {
      building = this.#build(relay, id).finally(() => {
        this.#building.delete(key)
        remember(this.#pausedUntil, key, performance.now() + RELAY_PAUSE_MS)
      })
      this.#building.set(key, building)
    }
    return building
  }

  async #build(relay: string, id: string): Promise<Connection> {
    const { host, book, callRelay } = this.#parts
    const signal = AbortSignal.timeout(TUNNEL_TIMEOUT_MS)
    allowManyListeners(signal)
    const leg = await callRelay(relay, signal)
    const abort = (): void => leg.stream.abort(signal.reason)
    signal.addEventListener('abort', abort)
    try {
      sendNotice(leg.stream, { type: 'to', id })
      const notice = await readNotice(leg.stream)
      if (notice.type === 'refused') throw new Error(REFUSALS[notice.reason])
      if (notice.type !== 'through') throw new Error('A relay gave a malformed answer')
      const tunnel = await openTunnel(host, leg, notice.peerId, signal)
      book.learn({ id, peerId: notice.peerId, addresses: [] })
      return tunnel
    } catch (error) {
      leg.stream.abort(error)
      throw error
    } finally {
      signal.removeEventListener('abort', abort)
    }
  }
}
