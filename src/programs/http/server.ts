// The door's port.
import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import { readFile } from 'node:fs/promises'
import { createServer, type RequestListener, type Server } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { type AddressInfo, isIPv6 } from 'node:net'
import { setImmediate } from 'node:timers/promises'
import { getRequestListener } from '@hono/node-server'
import { Pool } from '../../core/runtime/pool.js'
import { invalid, messageOf, RangemeshError } from '../../errors.js'
import { fromThisMachine, isLoopback } from '../../platform/net/addresses.js'
import { profileIn } from '../cli/local-mesh.js'
import { answerFailure } from './answers.js'
import { createApp } from './app.js'
import { Bearers } from './bearers.js'
import type { DoorOptions } from './door.js'
import {
  KEEP_ALIVE_MS,
  MAX_CONNECTIONS,
  MAX_HEAD_BYTES,
  MEMORY_BYTES,
  PATIENCE_MS
} from './limits.js'
import { healthCheck } from './routes/status.js'
import { setTargetAside } from './target.js'

const SERVER_OPTIONS = {
  maxHeaderSize: MAX_HEAD_BYTES,
  headersTimeout: PATIENCE_MS,
  connectionsCheckingInterval: PATIENCE_MS / 10,
  keepAliveTimeout: KEEP_ALIVE_MS,
  // A blob may take any time. Bodies are held to a pace instead.
  requestTimeout: 0
}

async function serverFor({ tls }: DoorOptions): Promise<Server> {
  if (tls === undefined) return createServer(SERVER_OPTIONS)
  try {
    const [cert, key] = await Promise.all([readFile(tls.cert), readFile(tls.key)])
    if (cert.length === 0 || key.length === 0) throw new Error('a file is empty')
    return createSecureServer({ ...SERVER_OPTIONS, cert, key, handshakeTimeout: PATIENCE_MS })
  } catch (error) {
    const why = messageOf(error)
    throw invalid(`--http-cert and --http-key must be a certificate and its key, in PEM: ${why}`)
  }
}

/** Resolves to the host and port at which this machine reaches it. */
async function listen(server: Server, options: DoorOptions): Promise<string> {
  const { host, port, tls, isBehindProxy } = options
  const refuse = (error: NodeJS.ErrnoException): never => {
    const why = error.code === 'EADDRINUSE' ? 'it is in use' : error.message
    throw invalid(`Cannot serve HTTP on port ${port} of ${host}: ${why}. Give another with --http.`)
  }
  const { address, family } = await lookup(host).catch(refuse)
  const multiaddr = `/ip${family}/${address}/`
  if (!isLoopback(multiaddr) && tls === undefined && !isBehindProxy) {
    throw invalid(
      `On ${host}, other machines would send their invites in the clear. Give --http-cert and --http-key, or --http-behind-proxy if a proxy has ended TLS.`
    )
  }
  await once(server.listen(port, address, MAX_CONNECTIONS), 'listening').catch(refuse)
  const name = address === host ? fromThisMachine(multiaddr).split('/')[2] : host
  return `${isIPv6(name) ? `[${name}]` : name}:${(server.address() as AddressInfo).port}`
}

export async function serve(
  options: DoorOptions
): Promise<{ url: string; close: () => Promise<void> }> {
  const profile = () =>
    profileIn(options.dir).catch(() => {
      throw new RangemeshError('UNAVAILABLE', 'The peer of this door is not in a mesh yet.')
    })
  const bearers = new Bearers(profile)
  const shared = { bearers, memory: new Pool(MEMORY_BYTES) }
  const app = createApp(shared, options.origins, healthCheck(bearers, profile))
  // It puts its own, lighter Response in place of the global one, which only this thread sees.
  const listener = getRequestListener(app.fetch, {
    hostname: 'localhost',
    errorHandler: error => answerFailure(invalid(`The request is malformed: ${messageOf(error)}.`))
  })
  const onRequest: RequestListener = (request, response) => {
    setTargetAside(request)
    void listener(request, response)
  }
  const server = await serverFor(options)
  // A caller that asks before it sends a body is refused, if at all, before it has sent any.
  server.on('request', onRequest).on('checkContinue', onRequest)
  server.maxConnections = MAX_CONNECTIONS
  server.timeout = PATIENCE_MS
  return {
    url: `${options.tls === undefined ? 'http' : 'https'}://${await listen(server, options)}`,
    async close() {
      server.close()
      // What is under way ends or fails with its handle, and its caller is still told which.
      await bearers.close()
      await setImmediate()
      server.closeAllConnections()
    }
  }
}
