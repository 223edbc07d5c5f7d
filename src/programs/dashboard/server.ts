// Serves the page, its data, /metrics and /healthz. Read-only, and on loopback.
import { createHash, randomBytes, timingSafeEqual } from 'node:crypto'
import { once } from 'node:events'
import { readdir, readFile } from 'node:fs/promises'
import { createServer, type IncomingMessage } from 'node:http'
import type { AddressInfo } from 'node:net'
import { extname } from 'node:path'
import type { Mesh } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { hasCode, invalid, messageOf } from '../../errors.js'
import { safe } from '../safe-text.js'
import { browse } from './browse.js'
import { METRICS_TYPE, renderMetrics } from './metrics.js'
import { Monitor, type Reading } from './monitor.js'

const MAX_CONNECTIONS = 64
/** One connection can carry any number of requests at once. A browser makes up to six. */
const MAX_BROWSES = 8
const PAGE = new URL('page/', import.meta.url)
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.css': 'text/css',
  '.js': 'text/javascript',
  '.svg': 'image/svg+xml'
}
/**
 * Any other name could be a foreign site's, pointed at this machine. Any port will do, for the sake
 * of tunnels.
 */
const OWN_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i
const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
  allow: 'GET, HEAD'
}

export interface Dashboard {
  url: string
  /** Until this is called, all that needs a mesh is answered with 503. */
  show: (mesh: Mesh) => void
  close: () => Promise<void>
}

interface Reply {
  status: number
  type: string
  body: string | Buffer
  location?: string
}
interface Shown {
  mesh: Mesh
  monitor: Monitor
  browses: number
}

function text(status: number, line: string): Reply {
  return { status, type: 'text/plain; charset=utf-8', body: safe(line) + '\n' }
}

function json(value: unknown): Reply {
  return { status: 200, type: 'application/json', body: JSON.stringify(value) }
}

async function loadPage(): Promise<Map<string, Reply>> {
  const files = new Map<string, Reply>()
  for (const name of await readdir(PAGE)) {
    files.set(name === 'index.html' ? '/' : `/${name}`, {
      status: 200,
      type: `${TYPES[extname(name)]}; charset=utf-8`,
      body: await readFile(new URL(name, PAGE))
    })
  }
  return files
}

/**
 * A span is served only while all its holders are up. A mesh that is rebalancing, or has failed
 * over, is healthy.
 */
function health({ report, failure }: Reading): Reply {
  if (report === undefined || failure !== undefined) {
    return text(503, 'The mesh does not answer.')
  }
  const { peers, ranges } = report.status
  const holders = new Set(ranges.flatMap(range => [range.owner, ...range.copies]))
  const awaited = peers.filter(peer => peer.state === 'down' && holders.has(peer.name))
  if (awaited.length === 0) return text(200, 'ok')
  return text(503, `Some keys are waiting for ${awaited.map(peer => peer.name).join(', ')}.`)
}

async function keys(shown: Shown, query: URLSearchParams): Promise<Reply> {
  if (shown.browses >= MAX_BROWSES) {
    return text(503, 'Too many pages of keys are being read. Try again.')
  }
  shown.browses++
  try {
    return json(await browse(shown.mesh, query))
  } finally {
    shown.browses--
  }
}

const ROUTES = new Map<string, (shown: Shown, query: URLSearchParams) => Promise<Reply>>([
  ['/api/state', async ({ monitor }) => json(await monitor.read())],
  ['/api/keys', keys],
  ['/healthz', async ({ monitor }) => health(await monitor.read())],
  [
    '/metrics',
    async ({ monitor }) => {
      const { report, failure } = await monitor.read()
      return {
        status: 200,
        type: METRICS_TYPE,
        body: await renderMetrics(failure === undefined ? report : undefined)
      }
    }
  ]
])

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest()

async function answer(
  request: IncomingMessage,
  page: Map<string, Reply>,
  shown: Shown | undefined,
  token: string
): Promise<Reply> {
  if (!OWN_HOST.test(request.headers.host ?? '')) {
    return text(403, 'The dashboard answers only as localhost or 127.0.0.1.')
  }
  if (request.method !== 'GET' && request.method !== 'HEAD') {
    return text(405, 'The dashboard is read-only.')
  }
  const [, whole, query] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '')!
  const isTrusted = timingSafeEqual(digestOf(whole.split('/').at(1) ?? ''), digestOf(token))
  if (!isTrusted && whole !== '/healthz' && whole !== '/metrics') {
    return text(
      403,
      'This dashboard is private. Open the URL that rangemesh printed when it last started.'
    )
  }
  const path = isTrusted ? whole.slice(1 + token.length) : whole
  if (path === '') return { ...text(302, ''), location: `/${token}/` }
  const route = ROUTES.get(path)
  if (route === undefined) return page.get(path) ?? text(404, 'There is no such page.')
  if (shown === undefined) return text(503, 'The peer is starting.')
  try {
    return await route(shown, new URLSearchParams(query))
  } catch (error) {
    const isBadRequest = hasCode(error, 'INVALID_ARGUMENT') || hasCode(error, 'TOO_LARGE')
    return text(isBadRequest ? 400 : 503, messageOf(error))
  }
}

/** Port 0 takes a free one. Keys are shown only to those who have the `url`. */
export async function openDashboard(port: number): Promise<Dashboard> {
  const token = randomBytes(20).toString('hex')
  const page = await loadPage()
  let shown: Shown | undefined
  const server = createServer((request, response) => {
    void answer(request, page, shown, token).then(({ status, type, body, ...more }) =>
      response.writeHead(status, { ...HEADERS, ...more, 'content-type': type }).end(body)
    )
  })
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
        browses: 0,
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
