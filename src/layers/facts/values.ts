import { isDate, isUint8Array } from '../../built-ins.js'
import { invalid, RangemeshError } from '../../errors.js'
import { MAX_VALUE_BYTES } from '../../limits.js'
import { encodeTuple } from '../../model/keys/tuple.js'
import { bytesOf, sha256, textOf } from '../../platform/system.js'
import { isBlob } from '../blobs/source.js'
import type { TypeName, Value } from './api.js'
import { MAX_BIGINT_BITS } from './limits.js'
import { ObjectRef } from './object-ref.js'

/**
 * Characters of a string, or bytes, that a key holds. At four bytes a character, that leaves half
 * of a key for names.
 */
const HEAD_LENGTH = 512
const BIGINT_LIMIT = 1n << MAX_BIGINT_BITS

/** The digest of a value that is whole in its key. It sorts before every other digest. */
export const SHORT = ''

/**
 * A value as keys hold it. Of a long one they hold the start and a digest, and `content` is kept
 * aside.
 */
export interface StoredValue {
  head: Value
  digest: string
  content?: Uint8Array
}

export function storedValue(value: Value): StoredValue {
  checkValue(value)
  const head = headOf(value)
  if (head === value) return { head, digest: SHORT }
  const content = typeof value === 'string' ? bytesOf(value, 'utf8') : (value as Uint8Array)
  if (content.length > MAX_VALUE_BYTES) {
    throw new RangemeshError(
      'TOO_LARGE',
      `The value has ${content.length} bytes, and a fact holds at most ${MAX_VALUE_BYTES}. Split it over several facts.`
    )
  }
  return { head, digest: textOf(sha256(content), 'base64url'), content }
}

/** A query runs when it is read, and by then its caller may have reused a buffer or a date. */
export function copyOf<T>(value: T): T {
  if (isUint8Array(value)) return new Uint8Array(value) as T
  return isDate(value) ? (new Date(value) as T) : value
}

export function typeOf(value: Value): TypeName {
  if (isDate(value)) return 'date'
  return isUint8Array(value) ? 'bytes' : (typeof value as TypeName)
}

export function longValue(head: Value, content: Uint8Array): Value {
  return typeof head === 'string' ? textOf(content, 'utf8') : content
}

function checkValue(value: Value): void {
  if (value instanceof ObjectRef) {
    throw invalid('Expected a value, not an object. referrers() finds what refers to an object.')
  }
  if (isBlob(value))
    throw invalid('Facts cannot be searched by a blob. Keep its sha256 as a value.')
  if (typeof value === 'bigint' && (value >= BIGINT_LIMIT || value <= -BIGINT_LIMIT)) {
    throw new RangemeshError(
      'TOO_LARGE',
      `A bigint in a fact has at most ${MAX_BIGINT_BITS} bits. Store a larger one as bytes.`
    )
  }
  // Throws for whatever has no place in the order.
  encodeTuple([value])
}

/**
 * Cut after a number of characters, not of bytes: only then does a larger string never get a
 * smaller head.
 */
function headOf(value: Value): Value {
  if (isUint8Array(value)) {
    return value.length > HEAD_LENGTH ? value.subarray(0, HEAD_LENGTH) : value
  }
  if (typeof value !== 'string' || value.length <= HEAD_LENGTH) return value
  return Array.from(value.slice(0, 2 * HEAD_LENGTH))
    .slice(0, HEAD_LENGTH)
    .join('')
}
