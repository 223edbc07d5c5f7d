import type { ComponentLogger, ConnectionGater, PeerId } from '@libp2p/interface'
import type { AddressManager, ConnectionManager, Registrar } from '@libp2p/interface-internal'
import { MAX_ADDRESSES_PER_PEER, MAX_ADDRESS_CHARS } from './limits.js'

/** The parts of a libp2p node that rangemesh uses, be it our own node or an application's. */
export interface Host {
  peerId: PeerId
  registrar: Registrar
  connectionManager: ConnectionManager
  connectionGater: ConnectionGater
  addressManager: AddressManager
  logger: ComponentLogger
}

const LOOPBACK = /^\/(ip4\/127\.|ip6\/::1\/)/

/** Without the peer id, and loopback last, since only this machine can use it. */
export function addressesOf(host: Host): string[] {
  return host.addressManager
    .getAddresses()
    .map(address => address.toString().replace(/\/p2p\/\w+$/, ''))
    .filter(address => address.length <= MAX_ADDRESS_CHARS)
    .sort((a, b) => Number(LOOPBACK.test(a)) - Number(LOOPBACK.test(b)))
    .slice(0, MAX_ADDRESSES_PER_PEER)
}
