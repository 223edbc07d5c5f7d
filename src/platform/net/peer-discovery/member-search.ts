import type { Connection } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import type { Multiaddr } from '@multiformats/multiaddr'
import { withoutPeerId } from '../addresses.js'
import { routeAt } from '../connection-manager/routes.js'
import { type Host, addressesOf, isOwn } from '../host/host.js'
import { LOOKUP_MS, MAX_PROBES_PER_SEARCH, PROBE_AGAIN_MS, SEARCH_MS } from '../limits.js'
import type { StreamManager } from '../stream/stream-manager.js'
import { remember } from './address-book.js'

/** Looks for members that are not where they were. What it finds goes into the address book. */
export class MemberSearch {
  readonly #host: Host
  readonly #streams: StreamManager
  readonly #probedAtMs = new WeakMap<Connection, number>()
  readonly #lookedUpAtMs = new Map<string, number>()
  readonly #lookups = new Set<AbortController>()
  #isClosed = false
  #nextRoundMs = 0

  constructor(host: Host, streams: StreamManager) {
    this.#host = host
    this.#streams = streams
  }

  /** To be called whenever the member or seed `name` cannot be reached. */
  lookFor(name: string): void {
    if (!isOwn(this.#host)) {
      for (const peerId of this.#streams.book.peerIdsOf(name)) void this.#lookUp(peerId)
      this.#probeConnections()
    }
    if (performance.now() < this.#nextRoundMs) return
    this.#nextRoundMs = performance.now() + SEARCH_MS
    this.#greetSeeds()
  }

  close(): void {
    this.#isClosed = true
    for (const lookup of this.#lookups) lookup.abort()
  }

  /** A member may be at another's address, or at the one that this peer had before. */
  #greetSeeds(): void {
    const { book, connections } = this.#streams
    const own = addressesOf(this.#host)
    for (const peerId of book.seeds().filter(peerId => connections.openTo(peerId).length === 0)) {
      for (const address of book.addressesOf(peerId).filter(address => !own.includes(address))) {
        this.#streams.greet(routeAt(address, peerId)).catch(() => {})
      }
    }
  }

  /**
   * The application may be connected to a member that has a new key. A stranger learns from the
   * handshake that this node runs rangemesh, and nothing of the mesh.
   */
  #probeConnections(): void {
    const { book, connections } = this.#streams
    const nowMs = performance.now()
    const all = this.#host.connectionManager.getConnections()
    const ageOf = (it: Connection): number => nowMs - (this.#probedAtMs.get(it) ?? -Infinity)
    const recent = all.filter(it => ageOf(it) < SEARCH_MS).length
    const due = all
      .filter(it => ageOf(it) > PROBE_AGAIN_MS && connections.isUsable(it))
      .filter(it => book.memberAt(it.remotePeer.toString()) === undefined)
      .reverse()
    for (const connection of due.slice(0, Math.max(0, MAX_PROBES_PER_SEARCH - recent))) {
      this.#probedAtMs.set(connection, nowMs)
      this.#streams.greet(connection).then(
        () => book.addSeed({ peerId: connection.remotePeer.toString(), addresses: [] }),
        () => {}
      )
    }
  }

  /** Asks what the application knows, and then whatever peer routing it has set up. */
  async #lookUp(peerId: string): Promise<void> {
    const { peerStore, peerRouting } = this.#host
    const add = (addresses: Multiaddr[]): void =>
      this.#streams.book.addAddresses(peerId, addresses.map(String).map(withoutPeerId))
    try {
      const { addresses } = await peerStore.get(peerIdFromString(peerId))
      add(addresses.map(({ multiaddr }) => multiaddr))
    } catch {
      // It knows no such peer.
    }
    if (this.#isClosed) return
    if (performance.now() - (this.#lookedUpAtMs.get(peerId) ?? -Infinity) < LOOKUP_MS) return
    remember(this.#lookedUpAtMs, peerId, performance.now())
    const lookup = new AbortController()
    const timer = setTimeout(() => lookup.abort(), LOOKUP_MS)
    this.#lookups.add(lookup)
    try {
      const options = { signal: lookup.signal, useCache: false }
      add((await peerRouting.findPeer(peerIdFromString(peerId), options)).multiaddrs)
    } catch {
      // It has no routing, or that found nothing.
    } finally {
      clearTimeout(timer)
      this.#lookups.delete(lookup)
    }
  }
}
