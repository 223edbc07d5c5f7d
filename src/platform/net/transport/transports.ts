// How a node of our own connects. A bundler for browsers takes transports.browser.ts in its place.
import { getCiphers } from 'node:crypto'
import { type NoiseInit, pureJsCrypto } from '@libp2p/noise'
import { tcp } from '@libp2p/tcp'
import type { Libp2pOptions } from 'libp2p'
import { importLazily } from '../lazy-import.js'
import { MAX_SOCKET_MESSAGE_BYTES } from '../limits.js'
import { WebSocketListener } from './websocket-listener.js'
import { type Socket, webSockets } from './websocket.js'

const SOCKET_OPTIONS = { maxPayload: MAX_SOCKET_MESSAGE_BYTES, perMessageDeflate: false }

export function transports(): Libp2pOptions['transports'] {
  return [
    tcp(),
    webSockets({
      async open(url) {
        const { WebSocket } = await importLazily(() => import('./ws.js'))
        return new WebSocket(url, SOCKET_OPTIONS) as unknown as Socket
      },
      createListener: ({ upgrader }, { logger }) =>
        new WebSocketListener(upgrader, logger.forComponent('libp2p:websocket'))
    })
  ]
}

/** Noise takes its cipher from the runtime for all but short messages, and Bun may lack it. */
export function noiseOptions(): NoiseInit {
  return getCiphers().includes('chacha20-poly1305') ? {} : { crypto: pureJsCrypto }
}
