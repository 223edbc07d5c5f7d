import type { Peer, PeerOptions } from '../api.js'
import type { Host } from '../platform/net/host/host.js'
import { type CheckedOptions, PEER_RULES, checkPeerOptions } from './options.js'

/** Founds a mesh, joins one, or reopens the peer in `dir`. */
export async function createPeer(options: PeerOptions = {}): Promise<Peer> {
  return openPeer(checkPeerOptions(options, 'createPeer()', PEER_RULES))
}

/** Without `host`, an application's own node, the peer starts one. */
export async function openPeer(options: CheckedOptions, host?: Host): Promise<Peer> {
  // Half of our modules, and LevelDB: a program that only connects does not wait for them.
  const { PeerRunner } = await import('./peer-runner.js')
  return (await new PeerRunner(options, { host }).start()).peer
}
