// The record of a blob: one line of JSON, and then the bytes of a blob that has no parts.
import * as v from 'valibot'
import { RangemeshError } from '../../errors.js'
import { bytesOf, concat, textOf } from '../../platform/system.js'
import type { BlobInfo } from './api.js'
import { isType } from './arguments.js'
import { PART_BYTES } from './limits.js'

const LINE_FEED = 0x0a

/** It has either the `id` of its parts and their size, or its `content`. */
export interface BlobRecord extends BlobInfo {
  id?: string
  partSize?: number
  content?: Uint8Array
}

// Any guest who may write the key may have written the record.
const Head = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    size: v.pipe(v.number(), v.safeInteger(), v.minValue(0)),
    type: v.custom<string>(isType),
    sha256: v.pipe(v.string(), v.regex(/^[0-9a-f]{64}$/)),
    id: v.optional(v.pipe(v.string(), v.regex(/^[0-9a-z]{18}$/))),
    partSize: v.optional(v.pipe(v.number(), v.safeInteger(), v.minValue(1)))
  })
)

export function encodeRecord(record: BlobRecord): Uint8Array {
  const { size, type, sha256, id, partSize, content } = record
  const head = bytesOf(JSON.stringify({ size, type, sha256, id, partSize }) + '\n', 'utf8')
  return content === undefined ? head : concat([head, content])
}

export function decodeRecord(key: string, stored: Uint8Array): BlobRecord {
  const end = stored.indexOf(LINE_FEED) + 1
  const head = v.safeParse(Head, textOf(stored.subarray(0, end), 'utf8'))
  const content = stored.subarray(end)
  if (head.success && head.output.id !== undefined) return { key, ...head.output }
  if (head.success && head.output.size === content.length) return { key, ...head.output, content }
  throw new RangemeshError(
    'UNREADABLE',
    `The blob ${JSON.stringify(key)} cannot be read. If it was stored with a secret, give that.`
  )
}

export function partSizeOf({ partSize = PART_BYTES }: BlobRecord): number {
  return partSize
}

export function infoOf({ key, size, type, sha256 }: BlobInfo): BlobInfo {
  return { key, size, type, sha256 }
}
