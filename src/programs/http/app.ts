import type { HttpBindings } from '@hono/node-server'
import { type Context, Hono } from 'hono'
import { cors } from 'hono/cors'
import * as v from 'valibot'
import { answerFailure, answerJson, JSON_TYPE } from './answers.js'
import { Refusal } from './failures.js'
import { openApiOf } from './openapi.js'
import type { Operation, Route } from './route.js'
import { BATCH_ROUTES } from './routes/batch.js'
import { BLOB_ROUTES } from './routes/blobs.js'
import { KEY_ROUTES } from './routes/keys.js'
import { HEALTH, STATUS_ROUTES } from './routes/status.js'
import { WATCH_ROUTES } from './routes/watch.js'
import { pathOf } from './target.js'
import { type Shared, Visit } from './visit.js'

type Env = { Bindings: HttpBindings }
type Handler = (c: Context<Env>) => Response | Promise<Response>

const ROUTES: readonly Route[] = [
  ...KEY_ROUTES,
  ...BATCH_ROUTES,
  ...WATCH_ROUTES,
  ...BLOB_ROUTES,
  ...STATUS_ROUTES
]

const OPENAPI: Operation = {
  id: 'openApi',
  method: 'GET',
  path: '/v1/openapi.json',
  summary: 'Get this text',
  query: {},
  answers: {
    200: { description: 'OpenAPI 3.1.', type: JSON_TYPE, shape: v.record(v.string(), v.unknown()) }
  },
  failures: []
}
const EXPOSED = ['ETag', 'Retry-After', 'Accept-Ranges', 'Content-Range', 'WWW-Authenticate']

function guarded({ serve }: Route, shared: Shared): Handler {
  return async ({ env }) => {
    const visit = new Visit(env, shared)
    try {
      return await serve(visit)
    } catch (error) {
      visit.noteFailure(error)
      return answerFailure(error)
    }
  }
}

/** Pages from `origins` may call it. */
export function createApp(
  shared: Shared,
  origins: string[],
  health: () => Promise<Response>
): Hono<Env> {
  const openApi = openApiOf(ROUTES, [OPENAPI, HEALTH])
  const handlers = new Map<Operation, Handler>([
    ...ROUTES.map(route => [route, guarded(route, shared)] as const),
    [OPENAPI, () => answerJson(openApi)],
    [HEALTH, health]
  ])
  const app = new Hono<Env>({ getPath: (_, options) => pathOf(options!.env!.incoming) })
  if (origins.length > 0) {
    app.use(cors({ origin: origins.includes('*') ? '*' : origins, exposeHeaders: EXPOSED }))
  }
  const operations = [...handlers.keys()]
  for (const path of new Set(operations.map(({ path }) => path))) {
    const pattern = path.replace('{key}', '*').replace('{name}', ':name')
    const here = operations.filter(operation => operation.path === path)
    for (const operation of here) app.on(operation.method, pattern, handlers.get(operation)!)
    const Allow = here.map(({ method }) => (method === 'GET' ? 'GET, HEAD' : method)).join(', ')
    app.all(pattern, () => {
      throw new Refusal('METHOD_NOT_ALLOWED', `${path} takes ${Allow}.`, { Allow })
    })
  }
  const noRoute = `There is no such route. ${OPENAPI.path} lists them.`
  return app.notFound(() => answerFailure(new Refusal('NOT_FOUND', noRoute))).onError(answerFailure)
}
