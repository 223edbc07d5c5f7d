import type { Peer, PeerOptions } from '../api.js'
import { openPeer } from './create-peer.js'
import { SERVICE_RULES, checkPeerOptions } from './options.js'
import { type RangemeshComponents, meshStandIn, serviceOf } from './stand-in.js'

/** The node decides where it listens and what it announces, so `lan` only turns on mDNS. */
export type RangemeshInit = Omit<PeerOptions, 'listen' | 'announce'>

/**
 * A peer as a service of an application's own libp2p node. It opens when the node starts, and
 * closes when it stops.
 */
export function rangemesh(init: RangemeshInit = {}): (components: RangemeshComponents) => Peer {
  const options = checkPeerOptions(init, 'rangemesh()', SERVICE_RULES)
  return host => serviceOf(host, () => openPeer(options, host), peerStandIn)
}

function peerStandIn(peer: () => Peer): Peer {
  const leave: Peer['leave'] = async (...args) => peer().leave(...args)
  const service = Object.assign(meshStandIn(peer), { leave })
  for (const name of ['id', 'name', 'invite', 'addresses', 'closed'] as const) {
    // The invite is not enumerable, so that logging a service does not give away the secret.
    Object.defineProperty(service, name, { enumerable: name !== 'invite', get: () => peer()[name] })
  }
  return service as Peer
}
