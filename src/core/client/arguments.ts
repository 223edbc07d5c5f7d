import type { CallOptions, ScanOptions } from '../../api.js'
import { isRecord } from '../../built-ins.js'
import { invalid } from '../../errors.js'
import { MAX_TTL_MS } from '../../limits.js'
import { kindOf } from '../../model/keys/encodings.js'

const CALL = ['signal', 'timeout']
const BOUNDS = ['gt', 'gte', 'lt', 'lte', 'prefix', ...CALL]
const NAMES = {
  call: CALL,
  bounds: BOUNDS,
  scan: ['reverse', 'limit', ...BOUNDS],
  watch: ['initial', 'since', ...BOUNDS],
  mirror: ['store', ...BOUNDS],
  put: ['ttl', ...CALL],
  load: ['onProgress', 'ttl', ...CALL]
}
const NONE = {}

/** A mistyped option would otherwise widen a scan, a `clear` or an invite to everything. */
export function checkNames(options: unknown, known: readonly string[]): void {
  if (!isRecord(options)) {
    throw invalid(`Expected an object with any of ${known.join(', ')}, not ${kindOf(options)}.`)
  }
  const unknown = Object.keys(options).find(name => !known.includes(name))
  if (unknown !== undefined) {
    throw invalid(`There is no option "${unknown}" here. The options are ${known.join(', ')}.`)
  }
}

/** The same for options that may be left out. */
export function knownOptions<T extends object>(
  options: T | undefined,
  known: string[]
): Partial<T> {
  if (options === undefined) return {}
  checkNames(options, known)
  return options
}

export function checkOptions<T extends CallOptions & { ttl?: number }>(
  kind: keyof typeof NAMES,
  options: T | undefined
): T {
  if (options === undefined) return NONE as T
  checkNames(options, NAMES[kind])
  const { signal, timeout } = options
  if (timeout !== undefined && !(typeof timeout === 'number' && timeout > 0)) {
    throw invalid('timeout must be a number of milliseconds above 0.')
  }
  if (signal !== undefined && typeof signal?.addEventListener !== 'function') {
    throw invalid(`signal must be an AbortSignal, not ${kindOf(signal)}.`)
  }
  if ('onProgress' in options) checkOnProgress(options.onProgress, kindOf)
  checkTtl(options.ttl)
  return options
}

/** Returns it in whole milliseconds. */
export function checkTtl(ttl: unknown): number | undefined {
  if (ttl === undefined) return undefined
  if (typeof ttl === 'number' && ttl > 0 && ttl <= MAX_TTL_MS) return Math.ceil(ttl)
  throw invalid(
    `ttl must be a number of milliseconds above 0 and up to 100 years, not ${typeof ttl === 'number' ? ttl : kindOf(ttl)}.`
  )
}

/**
 * It is first called after something is written, and a caller who then tried again would write that
 * twice.
 */
export function checkOnProgress(onProgress: unknown, describe: (value: unknown) => string): void {
  if (onProgress !== undefined && typeof onProgress !== 'function') {
    throw invalid(`onProgress must be a function, not ${describe(onProgress)}.`)
  }
}

/** `signal` and `timeout` may stand with the bounds, or after them. */
export function checkBounds<K>(
  kind: 'bounds' | 'scan' | 'watch' | 'mirror',
  bounds: (ScanOptions<K> & CallOptions) | undefined,
  options: CallOptions | undefined
): ScanOptions<K> & CallOptions {
  const all = { ...checkOptions(kind, bounds), ...checkOptions('call', options) }
  const { limit, reverse } = all
  if (limit !== undefined && limit !== Infinity && !(Number.isInteger(limit) && limit >= 0)) {
    throw invalid('limit must be a whole number from 0 up.')
  }
  if (reverse !== undefined && typeof reverse !== 'boolean') {
    throw invalid(`reverse must be true or false, not ${kindOf(reverse)}.`)
  }
  return all
}

export function checkList<T>(list: readonly T[], what: string): readonly T[] {
  if (!Array.isArray(list)) throw invalid(`Expected an array of ${what}, not ${kindOf(list)}.`)
  return list as readonly T[]
}
