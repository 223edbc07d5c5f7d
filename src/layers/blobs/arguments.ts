import type { CallOptions } from '../../api.js'
import { checkOnProgress, checkOptions, knownOptions } from '../../core/client/layer-host.js'
import { invalid, RangemeshError } from '../../errors.js'
import { fromText } from '../../model/keys/bytes.js'
import { kindOf } from '../../model/keys/encodings.js'
import type { GetOptions, Progress } from './api.js'
import { MAX_BLOB_KEY_BYTES, MAX_TYPE_CHARS } from './limits.js'

/** The options of one call, with those that go on to each of its requests as `call`. */
export function checkCall<T extends CallOptions & Progress & { ttl?: number }>(
  given: T | undefined,
  own: string[] = []
): Partial<T> & { call: CallOptions } {
  const options = knownOptions(given, [...own, 'signal', 'timeout'])
  const { signal, timeout, ttl } = options
  checkOptions('put', { signal, timeout, ttl })
  checkOnProgress(options.onProgress, kindOf)
  return { ...options, call: { signal, timeout } }
}

export function checkKey(key: string): string {
  if (typeof key !== 'string' || key === '') {
    throw invalid(`The key of a blob is a string that is not empty, not ${kindOf(key)}.`)
  }
  const { length } = fromText(key)
  if (length <= MAX_BLOB_KEY_BYTES) return key
  throw new RangemeshError(
    'TOO_LARGE',
    `The key of a blob may take ${MAX_BLOB_KEY_BYTES} bytes; this one takes ${length}.`
  )
}

/** It ends up in headers, so it holds nothing that a header may not. */
export function isType(type: unknown): type is string {
  return typeof type === 'string' && type.length <= MAX_TYPE_CHARS && /^[ -~]+$/.test(type)
}

export function checkType(type: unknown): string {
  if (type === undefined || type === '') return 'application/octet-stream'
  if (isType(type)) return type
  throw invalid(
    `type is a media type such as image/jpeg: up to ${MAX_TYPE_CHARS} printable ASCII characters.`
  )
}

export function checkByteRange({ start = 0, end = Infinity }: GetOptions): void {
  const isOffset = (offset: number): boolean => Number.isSafeInteger(offset) && offset >= 0
  if (isOffset(start) && (isOffset(end) || end === Infinity) && start <= end) return
  throw invalid('start and end must be whole numbers of bytes from 0 up, and end not below start.')
}
