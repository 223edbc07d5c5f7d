// How the mesh is.
import * as v from 'valibot'
import { internalsOf } from '../../../core/client/internals.js'
import { hasCode, RangemeshError } from '../../../errors.js'
import type { Profile } from '../../../platform/store/directory.js'
import { awaitedPeers } from '../../awaited-peers.js'
import { METRICS_TYPE, renderMetrics } from '../../dashboard/metrics.js'
import { answer, answerJson, JSON_TYPE } from '../answers.js'
import { type Bearers, credentialsIn } from '../bearers.js'
import { HEALTH_TIMEOUT_MS, VERDICT_MS } from '../limits.js'
import { type Operation, route } from '../route.js'

const status = route(
  {
    id: 'status',
    method: 'GET',
    path: '/v1/status',
    summary: 'Get the status of the mesh, as far as the invite may see it',
    query: {},
    answers: {
      200: {
        description: 'What status() gives. These are its main fields.',
        type: JSON_TYPE,
        shape: v.objectWithRest(
          {
            settled: v.boolean(),
            reasons: v.array(v.string()),
            peers: v.array(
              v.objectWithRest({ name: v.string(), state: v.string(), keys: v.number() }, v.any())
            )
          },
          v.any()
        )
      }
    },
    failures: []
  },
  async ({ mesh, call }) => answerJson(await mesh.status(call))
)

const metrics = route(
  {
    id: 'metrics',
    method: 'GET',
    path: '/metrics',
    summary: 'Get the metrics, as far as the invite may see them',
    query: {},
    answers: { 200: { description: "In Prometheus's text format.", type: 'text/plain' } },
    failures: []
  },
  async ({ mesh, call }) => {
    const text = await renderMetrics(await internalsOf(mesh).report(call))
    return answer(200, text, { 'Content-Type': METRICS_TYPE })
  }
)

export const STATUS_ROUTES = [status, metrics]

export const HEALTH: Operation = {
  id: 'health',
  method: 'GET',
  path: '/healthz',
  summary: 'Ask whether this door can serve every key',
  query: {},
  answers: { 200: { description: 'It can.', type: 'text/plain' } },
  failures: [503]
}

/** Anyone may ask, so it tells only yes or no, and seldom troubles the mesh. */
export function healthCheck(
  bearers: Bearers,
  profile: () => Promise<Profile>
): () => Promise<Response> {
  let verdict: Promise<boolean> | undefined

  async function isServed(): Promise<boolean> {
    const bearer = bearers.take(credentialsIn(`Bearer ${(await profile()).invite}`))
    try {
      const mesh = await bearer.opened
      return awaitedPeers(await mesh.status({ timeout: HEALTH_TIMEOUT_MS })).length === 0
    } catch (error) {
      if (hasCode(error, 'UNAUTHORIZED')) bearers.forget(bearer)
      throw error
    } finally {
      bearers.release(bearer)
    }
  }

  return async () => {
    verdict ??= isServed()
      .catch(() => false)
      .finally(() => setTimeout(() => (verdict = undefined), VERDICT_MS).unref())
    if (await verdict) return answer(200, 'ok\n', { 'Content-Type': 'text/plain' })
    throw new RangemeshError('UNAVAILABLE', 'Some keys cannot be served now.')
  }
}
