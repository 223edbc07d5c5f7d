import { RangemeshError, invalid } from '../../../errors.js'
import type { Host } from './host.js'

/** These carry bare bytes. The others bring their own encryption and streams. */
const BARE_TRANSPORTS = ['@libp2p/tcp', '@libp2p/websockets', '@libp2p/memory']

/** Refuses an application's node in which nothing could work. */
export function checkHost({ registrar, transportManager, upgrader }: Host): void {
  // Stream middleware came with the streams of version 3. A version number can be overridden.
  if (!('getMiddleware' in registrar)) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      'rangemesh needs libp2p 3, and this node is older. Upgrade libp2p, or give rangemesh a node of its own with createPeer() or connect().'
    )
  }
  const transports = transportManager.getTransports()
  if (transports.length === 0) throw lacks('transports', 'tcp() or webSockets()')
  if (!transports.every(each => BARE_TRANSPORTS.includes(each[Symbol.toStringTag]))) return
  if (upgrader.getConnectionEncrypters().size === 0) throw lacks('connectionEncrypters', 'noise()')
  if (upgrader.getStreamMuxers().size === 0) throw lacks('streamMuxers', 'yamux()')
}

/** Gives a function that reports, once, that the node has begun to turn callers away. */
export function roomCheck({ connectionManager }: Host, report: (line: string) => void): () => void {
  let hasReported = false
  return () => {
    const most = connectionManager.getMaxConnections()
    if (hasReported || connectionManager.getConnections().length < most) return
    hasReported = true
    report(
      `This libp2p node has all the ${most} connections that it may, and turns members and clients away. If it is your own, raise connectionManager.maxConnections.`
    )
  }
}

function lacks(option: string, example: string): RangemeshError {
  return invalid(
    `This libp2p node has no ${option}, so it could reach no member. Give createLibp2p() one, such as ${example}.`
  )
}
