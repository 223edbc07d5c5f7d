// Writes whose bodies are JSON.
import * as v from 'valibot'
import { answer, answerJson, JSON_TYPE } from '../answers.js'
import { fromJson, KeyShape, spaceOf, SPELT, ValueShape } from '../data.js'
import { Refusal } from '../failures.js'
import { CHECKS_AT_ONCE } from '../limits.js'
import { described, route } from '../route.js'
import { TTL } from './keys.js'

const { MAX_SAFE_INTEGER } = Number

const CheckShape = v.strictObject({
  key: KeyShape,
  value: described(v.nullable(ValueShape), 'What the key must hold; null if it must be absent.')
})
const WriteShape = v.variant('type', [
  v.strictObject({ type: v.literal('put'), key: KeyShape, value: ValueShape, ttl: TTL }),
  v.strictObject({ type: v.literal('delete'), key: KeyShape })
])

const batch = route(
  {
    id: 'batch',
    method: 'POST',
    path: '/v1/batch',
    summary: 'Make all the writes at one moment, if all the checks hold at that moment',
    query: SPELT,
    body: v.strictObject({ checks: v.optional(v.array(CheckShape)), writes: v.array(WriteShape) }),
    answers: { 204: { description: 'All is written.' } },
    failures: [412]
  },
  async ({ mesh, call, query, json }) => {
    const checks = (json.checks ?? []).map(({ key, value }, at) => ({
      at,
      key: fromJson(key, query.keys, 'key'),
      value: value === null ? undefined : fromJson(value, query.values, 'value')
    }))
    const writes = json.writes.map(write => ({
      key: fromJson(write.key, query.keys, 'key'),
      value: write.type === 'put' ? fromJson(write.value, query.values, 'value') : undefined,
      ttl: write.type === 'put' ? write.ttl : undefined
    }))
    await spaceOf(mesh, query).transaction(async tx => {
      for (let from = 0; from < checks.length; from += CHECKS_AT_ONCE) {
        const some = checks.slice(from, from + CHECKS_AT_ONCE)
        const found = await tx.getMany(some.map(({ key }) => key))
        const failed = some.find(({ value }, at) => value !== found[at])
        if (failed === undefined) continue
        // It failed at the moment of its read, so the other reads need no checking.
        const message = `checks[${failed.at}] does not hold. Nothing was changed.`
        throw new Refusal('CONDITION_FAILED', message)
      }
      for (const { key, value, ttl } of writes) {
        if (value === undefined) tx.delete(key)
        else tx.put(key, value, { ttl })
      }
    }, call)
    return answer(204, null)
  }
)

const increment = route(
  {
    id: 'increment',
    method: 'POST',
    path: '/v1/increment',
    summary: 'Add to the number that a key holds. An absent key counts as 0, and is given the ttl',
    query: SPELT,
    body: v.strictObject({
      key: KeyShape,
      by: v.optional(
        v.pipe(v.number(), v.minValue(-MAX_SAFE_INTEGER), v.maxValue(MAX_SAFE_INTEGER)),
        1
      ),
      ttl: TTL
    }),
    answers: {
      200: { description: 'The sum.', type: JSON_TYPE, shape: v.object({ value: v.number() }) }
    },
    failures: []
  },
  async ({ mesh, call, query, json: { key, by, ttl } }) => {
    const stored = fromJson(key, query.keys, 'key')
    return answerJson({ value: await spaceOf(mesh, query).increment(stored, by, { ...call, ttl }) })
  }
)

export const BATCH_ROUTES = [batch, increment]
