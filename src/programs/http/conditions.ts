// If-Match and If-None-Match, as RFC 9110 has them.
import { hash } from 'node:crypto'
import type { IncomingHttpHeaders } from 'node:http'
import { Refusal } from './failures.js'

export const CONDITIONS = {
  'If-Match': 'Go on only if it has one of these ETags, or with * if it exists.',
  'If-None-Match': 'Go on only if it has none of these ETags, or with * if it is absent.'
}
export const ETAG = { ETag: 'The same for the same bytes, at every door.' }

export function etagOf(bytes: Buffer): string {
  return `"${hash('sha256', bytes)}"`
}

/** Quotes may be missing, since a shell takes them. */
function isListed(list: string, etag: string | undefined): boolean {
  if (etag === undefined) return false
  return list.split(/\s*,\s*/).some(tag => tag === '*' || tag === etag || `"${tag}"` === etag)
}

function failed(header: string): Refusal {
  return new Refusal('CONDITION_FAILED', `${header} does not hold. Nothing was changed.`)
}

export function isConditional(headers: IncomingHttpHeaders): boolean {
  return headers['if-match'] !== undefined || headers['if-none-match'] !== undefined
}

/** For a read: whether the caller has it already. `etag` is undefined for what is absent. */
export function isUnchanged(headers: IncomingHttpHeaders, etag: string | undefined): boolean {
  const { 'if-match': wanted, 'if-none-match': unwanted } = headers
  if (wanted !== undefined && !isListed(wanted, etag)) throw failed('If-Match')
  return unwanted !== undefined && isListed(unwanted.replaceAll('W/', ''), etag)
}

export function checkBeforeWrite(headers: IncomingHttpHeaders, etag: string | undefined): void {
  if (isUnchanged(headers, etag)) throw failed('If-None-Match')
}
