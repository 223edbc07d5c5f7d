import type {
  ComponentLogger,
  ConnectionGater,
  Libp2pEvents,
  PeerId,
  PeerRouting,
  PeerStore,
  TypedEventTarget,
  Upgrader
} from '@libp2p/interface'
import type {
  AddressManager,
  ConnectionManager,
  Registrar,
  TransportManager
} from '@libp2p/interface-internal'
import { isLoopback, someOf, withoutPeerId } from '../addresses.js'
import { MAX_ADDRESSES_PER_PEER, MAX_ADDRESS_CHARS } from '../limits.js'

/** The parts of a libp2p node that rangemesh uses, be it our own node or an application's. */
export interface Host {
  peerId: PeerId
  registrar: Registrar
  connectionManager: ConnectionManager
  connectionGater: ConnectionGater
  addressManager: AddressManager
  transportManager: TransportManager
  upgrader: Upgrader
  peerStore: PeerStore
  peerRouting: PeerRouting
  events: TypedEventTarget<Libp2pEvents>
  logger: ComponentLogger
}

const ownHosts = new WeakSet<Host>()

export function markOwn(host: Host): void {
  ownHosts.add(host)
}

/** If not, it is an application's node, which rangemesh only shares. */
export function isOwn(host: Host): boolean {
  return ownHosts.has(host)
}

/** Without the peer id, and loopback last, since only this machine can use it. */
export function addressesOf(host: Host): string[] {
  const all = host.addressManager
    .getAddresses()
    .map(address => withoutPeerId(String(address)))
    .filter(address => address.length <= MAX_ADDRESS_CHARS)
    .sort((a, b) => Number(isLoopback(a)) - Number(isLoopback(b)))
  return someOf(all, MAX_ADDRESSES_PER_PEER)
}
