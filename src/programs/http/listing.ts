// A listing comes in pages, each of which says where the next begins.
import * as v from 'valibot'
import type { Bounds, ScanOptions } from '../../api.js'
import { invalid } from '../../errors.js'
import type { Bytes } from '../../model/keys/bytes.js'
import { answer, JSON_TYPE } from './answers.js'
import { LISTING_BYTES, PAGE_ENTRIES } from './limits.js'
import { type Asked, described, type Success, wholeNumber } from './route.js'

export const PAGING = {
  limit: v.optional(
    described(wholeNumber(1, PAGE_ENTRIES.most), 'The most entries. A page may have fewer.'),
    PAGE_ENTRIES.usual
  ),
  reverse: v.optional(described(v.boolean(), 'From the last key to the first.'), false),
  after: v.optional(described(v.string(), 'The "next" of the page before.'))
}

export function pageOf(entry: v.GenericSchema): Success {
  const shape = v.object({ entries: v.array(entry), next: v.nullable(v.string()) })
  return { description: 'One page. "next" is null on the last.', type: JSON_TYPE, shape }
}

/** The letter keeps the empty key from looking like no `next` at all. */
const nextAfter = (key: Bytes): string => 'k' + Buffer.from(key, 'latin1').toString('base64url')

function keyIn(next: string): Bytes {
  const key = Buffer.from(next.slice(1), 'base64url').toString('latin1')
  if (nextAfter(key) === next) return key
  throw invalid('"after" takes the "next" of an earlier page. To start after a key, use "gt".')
}

/** `scan` gives each key with the entry that stands for it. */
export async function answerPage(
  { visit, query: { limit, reverse, after } }: Pick<Asked<typeof PAGING>, 'visit' | 'query'>,
  bounds: Bounds<Bytes>,
  scan: (options: ScanOptions<Bytes>) => AsyncIterable<[key: Bytes, entry: object]>
): Promise<Response> {
  let { gt, lt } = bounds
  if (after !== undefined) {
    const key = keyIn(after)
    if (reverse && (lt === undefined || key < lt)) lt = key
    if (!reverse && (gt === undefined || key > gt)) gt = key
  }
  const entries: string[] = []
  let next: string | null = null
  let last = ''
  let bytes = 0
  for await (const [key, entry] of scan({ ...bounds, gt, lt, reverse, limit: limit + 1 })) {
    if (entries.length === limit || bytes >= LISTING_BYTES) {
      next = nextAfter(last)
      break
    }
    const text = JSON.stringify(entry)
    visit.charge(text.length)
    entries.push(text)
    bytes += text.length
    last = key
  }
  const page = `{"entries":[${entries.join()}],"next":${JSON.stringify(next)}}\n`
  return answer(200, page, { 'Content-Type': JSON_TYPE })
}
