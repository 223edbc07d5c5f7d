import { createHash } from 'node:crypto'
import { start, stop } from '@libp2p/interface'
import { mdns } from '@libp2p/mdns'
import type { Host } from './host.js'
import type { Seed } from './invite.js'
import { MDNS_INTERVAL_MS } from './limits.js'

/** Differs for each mesh, and gives away neither its id nor its secret. */
export function serviceTag(meshId: Buffer): string {
  return `_rm-${createHash('sha256').update('rangemesh mdns').update(meshId).digest('hex').slice(0, 12)}._udp.local`
}

/**
 * Announces the host's addresses by mDNS, if it has any, and reports the others'. Resolves to the
 * function that stops it.
 */
export async function discover(
  host: Host,
  meshId: Buffer,
  onSeed: (seed: Seed) => void
): Promise<() => Promise<void>> {
  const discovery = mdns({ serviceTag: serviceTag(meshId), interval: MDNS_INTERVAL_MS })(host)
  discovery.addEventListener('peer', ({ detail }) => {
    const addresses = detail.multiaddrs.map(String)
    // A sender's loopback address means something else on this machine, unless it has no other.
    const routable = addresses.filter(address => !address.startsWith('/ip4/127.'))
    onSeed({ peerId: detail.id.toString(), addresses: routable.length > 0 ? routable : addresses })
  })
  await start(discovery)
  return () => stop(discovery)
}
