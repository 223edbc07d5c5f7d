import type { Peer, PeerOptions } from '../api.js'
import { PEER_RULES, checkPeerOptions } from './options.js'
import { PeerRunner } from './peer-runner.js'

/** Founds a mesh, joins one, or reopens the peer in `dir`. */
export async function createPeer(options: PeerOptions = {}): Promise<Peer> {
  return (await new PeerRunner(checkPeerOptions(options, 'createPeer()', PEER_RULES)).start()).peer
}
