// What the dashboard answers. All is read-only, and all but /healthz and /metrics lies under the
// token. A cookie could not carry that: browsers send a host's cookies to all its ports.
import { createHash, timingSafeEqual } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { serveStatic } from '@hono/node-server/serve-static'
import { type Context, Hono } from 'hono'
import { secureHeaders } from 'hono/secure-headers'
import type { Mesh } from '../../api.js'
import { internalsOf } from '../../core/client/internals.js'
import { hasCode, messageOf } from '../../errors.js'
import { awaitedPeers } from '../awaited-peers.js'
import { safe } from '../safe-text.js'
import { browse, wholeEntry } from './browse.js'
import { METRICS_TYPE, renderMetrics } from './metrics.js'
import type { Monitor, Reading } from './monitor.js'

/** One connection can carry any number of requests at once. A browser makes up to six. */
const MAX_BROWSES = 8
const PAGE = fileURLToPath(new URL('page', import.meta.url))
/**
 * Any other name could be a foreign site's, pointed at this machine. Any port will do, for the sake
 * of tunnels.
 */
const OWN_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i
const PRIVATE =
  'This dashboard is private. Open the URL that rangemesh printed when it last started.'
const HEADERS = secureHeaders({
  strictTransportSecurity: false,
  contentSecurityPolicy: {
    defaultSrc: ["'none'"],
    scriptSrc: ["'self'"],
    styleSrc: ["'self'"],
    imgSrc: ["'self'"],
    connectSrc: ["'self'"],
    baseUri: ["'none'"],
    formAction: ["'none'"],
    frameAncestors: ["'none'"]
  }
})

export interface Shown {
  mesh: Mesh
  monitor: Monitor
}

function refuse(c: Context, status: 400 | 403 | 404 | 405 | 503, why: string): Response {
  return c.text(`${safe(why)}\n`, status)
}

/** Anyone may ask, so it quotes no error or status: those can hold keys. */
function health(c: Context, { report, failure }: Reading): Response {
  if (report === undefined || failure !== undefined) {
    return refuse(c, 503, 'The mesh does not answer.')
  }
  const awaited = awaitedPeers(report.status)
  if (awaited.length === 0) return c.text('ok\n')
  return refuse(c, 503, `Some keys are waiting for ${awaited.map(peer => peer.name).join(', ')}.`)
}

function openRoutes(shown: () => Shown): Hono {
  return new Hono()
    .get('/healthz', async c => health(c, await shown().monitor.read()))
    .get('/metrics', async c => {
      const { report, failure } = await shown().monitor.read()
      const metrics = await renderMetrics(failure === undefined ? report : undefined)
      return c.body(metrics, 200, { 'content-type': METRICS_TYPE })
    })
}

type Read = (mesh: Mesh, query: Record<string, string>, signal: AbortSignal) => Promise<object>

function privateRoutes(token: string, shown: () => Shown): Hono {
  const digestOf = (text = ''): Buffer => createHash('sha256').update(text).digest()
  let browses = 0
  const reading = (read: Read) => async (c: Context) => {
    if (browses >= MAX_BROWSES) return refuse(c, 503, 'Too many pages of keys are being read.')
    browses++
    try {
      // A search that the page has given up must not keep its place while it waits for a peer.
      return c.json(await read(shown().mesh, c.req.query(), c.req.raw.signal))
    } finally {
      browses--
    }
  }
  return new Hono()
    .use(async (c, next) => {
      const isTrusted = timingSafeEqual(digestOf(c.req.param('token')), digestOf(token))
      return isTrusted ? await next() : refuse(c, 403, PRIVATE)
    })
    .route('/', openRoutes(shown))
    .get('/', c => c.redirect(`/${token}/`))
    .get('/api/state', async c => c.json(await shown().monitor.read()))
    .get('/api/keys', reading(browse))
    .get('/api/entry', reading(wholeEntry))
    .get(
      '/api/spaces',
      reading((mesh, _, signal) => internalsOf(mesh).spaces({ signal }))
    )
    .get(
      '/api/invites',
      reading((mesh, _, signal) => mesh.invites({ signal }))
    )
    .get(
      '*',
      serveStatic({ root: PAGE, rewriteRequestPath: path => path.replace(`/${token}`, '') })
    )
}

export function routes(token: string, shown: () => Shown): Hono {
  return new Hono()
    .use(HEADERS, async (c, next) => {
      c.header('cache-control', 'no-store')
      c.header('allow', 'GET, HEAD')
      if (!OWN_HOST.test(c.req.header('host') ?? '')) {
        return refuse(c, 403, 'The dashboard answers only as localhost or 127.0.0.1.')
      }
      const isRead = c.req.method === 'GET' || c.req.method === 'HEAD'
      return isRead ? await next() : refuse(c, 405, 'The dashboard is read-only.')
    })
    .get('/', c => refuse(c, 403, PRIVATE))
    .route('/', openRoutes(shown))
    .route('/:token', privateRoutes(token, shown))
    .notFound(c => refuse(c, 404, 'There is no such page.'))
    .onError((error, c) => {
      const isBadRequest = hasCode(error, 'INVALID_ARGUMENT') || hasCode(error, 'TOO_LARGE')
      return refuse(c, isBadRequest ? 400 : 503, messageOf(error))
    })
}
