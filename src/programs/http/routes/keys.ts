// Single keys, and listings.
import * as v from 'valibot'
import type { Space } from '../../../api.js'
import { MAX_TTL_MS, MAX_VALUE_BYTES } from '../../../limits.js'
import { type Bytes, fromArray } from '../../../model/keys/bytes.js'
import { answer, BYTES_TYPE } from '../answers.js'
import {
  checkBeforeWrite,
  CONDITIONS,
  ETAG,
  etagOf,
  isConditional,
  isUnchanged
} from '../conditions.js'
import {
  BOUNDS,
  boundsIn,
  fromSent,
  KeyShape,
  spaceOf,
  SPELT,
  toJson,
  ValueShape
} from '../data.js'
import { Refusal } from '../failures.js'
import { answerPage, pageOf, PAGING } from '../listing.js'
import { type Asked, described, route, wholeNumber } from '../route.js'

export const TTL = v.optional(
  described(wholeNumber(1, MAX_TTL_MS), 'Milliseconds after which it is deleted.')
)
const ONE_KEY = {
  path: '/v1/keys/{key}',
  params: { key: 'The key. Any byte may be percent-encoded.' },
  headers: CONDITIONS
}

const bufferOf = (bytes: Bytes): Buffer<ArrayBuffer> => Buffer.from(bytes, 'latin1')

/** `value` undefined deletes. */
function write(
  { headers, call }: Pick<Asked, 'headers' | 'call'>,
  space: Space<Bytes, Bytes>,
  key: Bytes,
  value?: Bytes,
  ttl?: number
): Promise<void> {
  if (!isConditional(headers)) {
    return value === undefined ? space.delete(key, call) : space.put(key, value, { ...call, ttl })
  }
  return space.transaction(async tx => {
    const old = await tx.get(key)
    checkBeforeWrite(headers, old === undefined ? undefined : etagOf(bufferOf(old)))
    if (value === undefined) tx.delete(key)
    else tx.put(key, value, { ttl })
  }, call)
}

const get = route(
  {
    ...ONE_KEY,
    id: 'getKey',
    method: 'GET',
    summary: 'Read a key',
    query: SPELT,
    answers: {
      200: { description: "The value's bytes.", type: BYTES_TYPE, headers: ETAG },
      304: { description: 'The value has an ETag of If-None-Match.', headers: ETAG }
    },
    failures: [404, 412, 413]
  },
  async ({ visit, mesh, call, params, query, headers }) => {
    const value = await spaceOf(mesh, query).get(fromSent(params.key, query.keys, 'key'), call)
    if (value === undefined) throw new Refusal('NOT_FOUND', 'There is no such key.')
    const bytes = bufferOf(value)
    const ETag = etagOf(bytes)
    if (isUnchanged(headers, ETag)) return answer(304, null, { ETag })
    const body = query.values === 'base64' ? bufferOf(bytes.toString('base64')) : bytes
    visit.charge(body.length)
    const length = String(body.length)
    return answer(200, body, { ETag, 'Content-Type': BYTES_TYPE, 'Content-Length': length })
  }
)

const put = route(
  {
    ...ONE_KEY,
    id: 'putKey',
    method: 'PUT',
    summary: 'Write a key',
    query: { ...SPELT, ttl: TTL },
    body: BYTES_TYPE,
    answers: { 204: { description: 'It is written.', headers: ETAG } },
    failures: [412]
  },
  async asked => {
    const { visit, mesh, params, query } = asked
    const [space, key] = [spaceOf(mesh, query), fromSent(params.key, query.keys, 'key')]
    const isPlain = query.values === 'utf8'
    const body = await visit.body(isPlain ? MAX_VALUE_BYTES : 2 * MAX_VALUE_BYTES)
    const value = fromSent(fromArray(body), query.values, 'value')
    await write(asked, space, key, value, query.ttl)
    return answer(204, null, { ETag: etagOf(isPlain ? body : bufferOf(value)) })
  }
)

const remove = route(
  {
    ...ONE_KEY,
    id: 'deleteKey',
    method: 'DELETE',
    summary: 'Delete a key',
    query: SPELT,
    answers: { 204: { description: 'It is absent now, and may have been before.' } },
    failures: [412]
  },
  async asked => {
    const { mesh, params, query } = asked
    await write(asked, spaceOf(mesh, query), fromSent(params.key, query.keys, 'key'))
    return answer(204, null)
  }
)

const list = route(
  {
    id: 'listKeys',
    method: 'GET',
    path: '/v1/keys',
    summary: 'List keys and their values, in order',
    query: { ...SPELT, ...BOUNDS, ...PAGING },
    answers: { 200: pageOf(v.object({ key: KeyShape, value: ValueShape })) },
    failures: []
  },
  ({ visit, mesh, call, query }) =>
    answerPage({ visit, query }, boundsIn(query), async function* (options) {
      for await (const { key, value } of spaceOf(mesh, query).scan(options, call)) {
        yield [key, { key: toJson(key, query.keys), value: toJson(value, query.values) }]
      }
    })
)

/** The listing comes first, since the others' pattern would take its path too. */
export const KEY_ROUTES = [list, get, put, remove]
