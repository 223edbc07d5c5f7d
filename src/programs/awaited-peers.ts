import type { PeerStatus, Status } from '../api.js'

/**
 * The peers that keep some keys from being served: a span is served only while all its holders are
 * up. A mesh that is rebalancing, or has failed over, waits for none.
 */
export function awaitedPeers({ peers, ranges }: Status): PeerStatus[] {
  const holders = new Set(ranges.flatMap(range => [range.owner, ...range.copies]))
  return peers.filter(peer => peer.state === 'down' && holders.has(peer.name))
}
