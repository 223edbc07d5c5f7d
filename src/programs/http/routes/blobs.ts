// Blobs, streamed both ways.
import type { IncomingHttpHeaders } from 'node:http'
import type { ReadableStream as NodeStream } from 'node:stream/web'
import parseRange from 'range-parser'
import * as v from 'valibot'
import { invalid, RangemeshError } from '../../../errors.js'
import { type BlobInfo, type Blobs, blobs } from '../../../layers/blobs/index.js'
import { PART_BYTES, PART_WINDOW } from '../../../layers/blobs/limits.js'
import { fromText } from '../../../model/keys/bytes.js'
import { answer, answerJson, JSON_TYPE } from '../answers.js'
import { CONDITIONS, ETAG, isConditional, isUnchanged } from '../conditions.js'
import { BOUND_NAMES, BOUNDS, boundsIn } from '../data.js'
import { Refusal } from '../failures.js'
import { answerPage, pageOf, PAGING } from '../listing.js'
import { type Asked, route } from '../route.js'
import { textIn } from '../target.js'
import { TTL } from './keys.js'

const STORE = { name: 'The name of a store of blobs.' }
const ONE_BLOB = {
  path: '/v1/blobs/{name}/{key}',
  params: { ...STORE, key: 'The key of the blob, which is text.' }
}
const ANY_TYPE = '*/*'
/** What `curl --data-binary` and Python's `urllib` call a body whose type they were not told. */
const UNTOLD_TYPE = 'application/x-www-form-urlencoded'
/** What one transfer keeps in memory at most. */
const TRANSFER_BYTES = (PART_WINDOW.most + 1) * PART_BYTES

const InfoShape = v.object({
  key: v.string(),
  size: v.number(),
  type: v.string(),
  sha256: v.string()
})

type AskedOfBlobs = Pick<Asked, 'mesh' | 'params' | 'headers'>

const storeOf = ({ mesh, params }: AskedOfBlobs): Blobs => blobs(mesh, textIn(params.name, 'name'))
const keyOf = ({ params }: AskedOfBlobs): string => textIn(params.key, 'key')
const etagOf = ({ sha256 }: BlobInfo): string => `"${sha256}"`

/** To pass over a condition would overwrite what the caller means to keep. */
function refuseConditions({ headers }: AskedOfBlobs): void {
  if (isConditional(headers) || headers['content-range'] !== undefined) {
    throw invalid('A blob is written whole, and without If-Match or If-None-Match.')
  }
}

/** Its end is exclusive. HTTP lets a server send the whole in place of several ranges. */
function rangeOf(
  headers: IncomingHttpHeaders,
  blob: BlobInfo
): { start: number; end: number } | undefined {
  const { range = '', 'if-range': version = etagOf(blob) } = headers
  if (!range.startsWith('bytes=') || version !== etagOf(blob)) return undefined
  // The library takes a suffix that is longer than the blob for one outside it.
  if (Number(/^bytes=-(\d+)$/.exec(range)?.[1]) > blob.size) return undefined
  const ranges = parseRange(blob.size, range, { combine: true })
  if (ranges === -1) {
    const headers = { 'Content-Range': `bytes */${blob.size}` }
    throw new Refusal('BAD_RANGE', `The blob has ${blob.size} bytes.`, headers)
  }
  if (ranges === -2 || ranges.length > 1) return undefined
  return { start: ranges[0].start, end: ranges[0].end + 1 }
}

const get = route(
  {
    ...ONE_BLOB,
    id: 'getBlob',
    method: 'GET',
    summary: 'Read a blob',
    query: {},
    headers: {
      ...CONDITIONS,
      Range: 'One range, such as bytes=0-499.',
      'If-Range': 'Send the range only if the blob has this ETag, and else the whole.'
    },
    answers: {
      200: { description: 'The blob, with the type that it has.', type: ANY_TYPE, headers: ETAG },
      206: {
        description: 'The range.',
        type: ANY_TYPE,
        headers: { ...ETAG, 'Content-Range': 'Which bytes these are, and of how many.' }
      },
      304: { description: 'The blob has an ETag of If-None-Match.', headers: ETAG }
    },
    failures: [404, 409, 412, 413, 416, 422]
  },
  async asked => {
    const { visit, call, headers } = asked
    const [store, key] = [storeOf(asked), keyOf(asked)]
    const whole = await store.get(key, call)
    if (whole === undefined) throw new Refusal('NOT_FOUND', 'There is no such blob.')
    const ETag = etagOf(whole)
    if (isUnchanged(headers, ETag)) return answer(304, null, { ETag })
    const range = rangeOf(headers, whole)
    const blob = range === undefined ? whole : await store.get(key, { ...call, ...range })
    if (blob?.sha256 !== whole.sha256) {
      throw new RangemeshError('CONFLICT', 'The blob has just been replaced. Get it again.')
    }
    const { start = 0, end = blob.size } = range ?? {}
    visit.charge(Math.min(end - start + PART_BYTES, TRANSFER_BYTES))
    return answer(
      range === undefined ? 200 : 206,
      visit.stream(blob.stream() as NodeStream<Uint8Array>),
      {
        ETag,
        'Accept-Ranges': 'bytes',
        'Content-Disposition': 'attachment',
        'Content-Length': String(end - start),
        'Content-Type': blob.type,
        ...(range && { 'Content-Range': `bytes ${start}-${end - 1}/${blob.size}` })
      }
    )
  }
)

const put = route(
  {
    ...ONE_BLOB,
    id: 'putBlob',
    method: 'PUT',
    summary: 'Write a blob, with the Content-Type that it is sent with',
    query: { ttl: TTL },
    body: ANY_TYPE,
    answers: {
      200: { description: 'It is written.', type: JSON_TYPE, shape: InfoShape, headers: ETAG }
    },
    failures: []
  },
  async asked => {
    const { visit, call, query, headers } = asked
    refuseConditions(asked)
    visit.charge(Math.min(Number(headers['content-length'] ?? Infinity), TRANSFER_BYTES))
    const type = headers['content-type'] === UNTOLD_TYPE ? undefined : headers['content-type']
    const options = { ...call, type, ttl: query.ttl }
    const info = await storeOf(asked).put(keyOf(asked), visit.chunks(), options)
    return answerJson(info, 200, { ETag: etagOf(info) })
  }
)

const remove = route(
  {
    ...ONE_BLOB,
    id: 'deleteBlob',
    method: 'DELETE',
    summary: 'Delete a blob',
    query: {},
    answers: { 204: { description: 'It is absent now, and may have been before.' } },
    failures: []
  },
  async asked => {
    refuseConditions(asked)
    await storeOf(asked).delete(keyOf(asked), asked.call)
    return answer(204, null)
  }
)

const list = route(
  {
    id: 'listBlobs',
    method: 'GET',
    path: '/v1/blobs/{name}',
    summary: 'List blobs, in order',
    params: STORE,
    query: { ...BOUNDS, ...PAGING },
    answers: { 200: pageOf(InfoShape) },
    failures: [413, 422]
  },
  asked =>
    answerPage(asked, boundsIn({ ...asked.query, keys: 'utf8' }), async function* (options) {
      for (const name of BOUND_NAMES) options[name] &&= textIn(options[name], `bound "${name}"`)
      for await (const info of storeOf(asked).list(options, asked.call)) {
        yield [fromText(info.key), info]
      }
    })
)

/** The listing comes first, since the others' pattern would take its path too. */
export const BLOB_ROUTES = [list, get, put, remove]
