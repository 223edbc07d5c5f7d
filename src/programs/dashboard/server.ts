// The dashboard's port, on loopback.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import type { Mesh } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { invalid } from '../../errors.js'
import { Monitor } from './monitor.js'
import { routes, type Shown } from './routes.js'

const MAX_CONNECTIONS = 64

export interface Dashboard {
  url: string
  /** Until this is called, all that needs a mesh is answered with 503. */
  show: (mesh: Mesh) => void
  close: () => Promise<void>
}

/** Port 0 takes a free one. Keys are shown only to those who have the `url`. */
export async function openDashboard(port: number): Promise<Dashboard> {
  const token = randomBytes(20).toString('hex')
  let shown: Shown | undefined
  const app = routes(token, () => {
    if (shown === undefined) throw new Error('The peer is starting.')
    return shown
  })
  const listener = getRequestListener(app.fetch, { overrideGlobalObjects: false })
  const server = createServer((request, response) => void listener(request, response))
  server.maxConnections = MAX_CONNECTIONS
  await once(server.listen(port, '127.0.0.1'), 'listening').catch(
    (error: NodeJS.ErrnoException) => {
      throw invalid(
        `The dashboard cannot have port ${port}: ${error.code === 'EADDRINUSE' ? 'it is in use' : error.message}. Give another with --dashboard, or 0 for a free one.`
      )
    }
  )
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return {
    url: `${origin}/${token}`,
    show(mesh) {
      shown = {
        mesh,
        monitor: new Monitor(async options => await internalsOf(mesh).report(options))
      }
    },
    async close() {
      shown?.monitor.stop()
      const closed = once(server.close(), 'close')
      server.closeAllConnections()
      await closed
    }
  }
}
