import './with-resolvers.js'
import { type NoiseComponents, noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import type { ConnectionGater, PrivateKey } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { invalid, messageOf } from '../../../errors.js'
import { supplyChannelUnref } from '../../system.js'
import {
  isEncryptedWebSocket,
  isTcp,
  isWebSocket,
  portOf,
  withPort,
  withoutPeerId
} from '../addresses.js'
import {
  ACCEPT_TIMEOUT_MS,
  CLOSE_TIMEOUT_MS,
  DIAL_TIMEOUT_MS,
  MAX_CONNECTIONS,
  MAX_STREAMS_PER_PROTOCOL,
  WINDOW_BYTES
} from '../limits.js'
import { noiseOptions, transports } from '../transport/transports.js'
import { sleep } from '../waits.js'
import { withLazyWindowUpdates, withWholeMessages } from './coalesce-writes.js'
import { type Host, markOwn } from './host.js'
import { withReadingInTurns } from './read-in-turns.js'

export interface OwnNode {
  host: Host
  /** Resolves to `address`, with the port that it got in place of 0. */
  listen: (address: string) => Promise<string>
  stop: () => Promise<void>
}

interface OwnNodeOptions {
  privateKey?: PrivateKey
  gater?: ConnectionGater
  /** The addresses to give to others, if not those that it listens on. */
  announce?: string[]
}

/**
 * A libp2p node set up for a cluster rather than the open internet. It listens nowhere until told
 * to.
 */
export async function startOwnNode({
  privateKey,
  gater,
  announce = []
}: OwnNodeOptions = {}): Promise<OwnNode> {
  const muxerOptions = {
    maxInboundStreams: 4 * MAX_STREAMS_PER_PROTOCOL,
    maxOutboundStreams: 4 * MAX_STREAMS_PER_PROTOCOL,
    maxEarlyStreams: MAX_STREAMS_PER_PROTOCOL,
    streamOptions: { maxStreamWindowSize: WINDOW_BYTES.most }
  }
  supplyChannelUnref()
  const node = await createLibp2p({
    privateKey,
    addresses: { announce },
    // In a browser, libp2p would refuse private addresses and plain WebSockets.
    connectionGater: { denyDialMultiaddr: () => false, ...gater },
    transports: transports(),
    connectionEncrypters: [
      (components: NoiseComponents) => withWholeMessages(noise(noiseOptions())(components))
    ],
    streamMuxers: [() => withReadingInTurns(withLazyWindowUpdates(yamux(muxerOptions)()))],
    // Many peers and clients share one host, and all connect at once after a restart.
    connectionManager: {
      maxConnections: MAX_CONNECTIONS,
      inboundConnectionThreshold: MAX_CONNECTIONS,
      maxIncomingPendingConnections: MAX_CONNECTIONS / 4,
      maxParallelDials: MAX_CONNECTIONS / 4,
      maxDialQueueLength: MAX_CONNECTIONS,
      addressDialTimeout: DIAL_TIMEOUT_MS + ACCEPT_TIMEOUT_MS,
      inboundUpgradeTimeout: ACCEPT_TIMEOUT_MS,
      inboundStreamProtocolNegotiationTimeout: ACCEPT_TIMEOUT_MS,
      outboundStreamProtocolNegotiationTimeout: ACCEPT_TIMEOUT_MS,
      connectionCloseTimeout: CLOSE_TIMEOUT_MS
    },
    // It closes a connection after one late ping. Each requester watches its own.
    connectionMonitor: { enabled: false },
    services: { parts: (components: Host) => ({ components }) }
  })
  const { components } = node.services.parts
  markOwn(components)
  return {
    host: components,
    listen: address => listenOn(components.transportManager, address),
    async stop() {
      await node.stop()
      stopAddressTimer(components.addressManager)
      // libp2p does not clear the one-millisecond timers of its peer store's queue.
      await sleep(2)
    }
  }
}

/**
 * Closing a listener starts a one-second timer, which libp2p does not clear when it stops, and has
 * no public way to. If the timer is not found, the process merely exits that much later.
 */
export function stopAddressTimer(addressManager: object): void {
  const internals = addressManager as { _updatePeerStoreAddresses?: { stop?: unknown } | null }
  const debounced = internals._updatePeerStoreAddresses
  if (typeof debounced?.stop === 'function') debounced.stop.call(debounced)
}

async function listenOn(manager: TransportManager, address: string): Promise<string> {
  if (isEncryptedWebSocket(address)) {
    throw invalid(
      `Cannot listen on ${address}: a peer has no certificate. Listen on /ws behind a TLS proxy, and announce the proxy's address.`
    )
  }
  try {
    const before = manager.getListeners()
    await manager.listen([multiaddr(address)])
    const added = manager.getListeners().find(listener => !before.includes(listener))
    const port = portOf(String(added?.getAddrs()[0]))
    return port === undefined ? address : withPort(address, port)
  } catch (error) {
    const isKnownKind = [isTcp, isWebSocket].some(is => is(withoutPeerId(address)))
    const otherwise = isKnownKind ? messageOf(error) : 'it is not a TCP or WebSocket address'
    const code = /\bE[A-Z]{4,}\b/.exec(messageOf(error))?.[0] ?? otherwise
    const reason =
      {
        EADDRINUSE: 'the port is in use',
        EADDRNOTAVAIL: 'this machine has no such address',
        EACCES: 'this user may not use that port'
      }[code] ?? code
    throw invalid(
      `Cannot listen on ${address}: ${reason}. Give another listen address, such as /ip4/127.0.0.1/tcp/0.`
    )
  }
}
