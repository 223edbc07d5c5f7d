// How an error is told in HTTP.
import * as v from 'valibot'
import { ERROR_CODES, type ErrorCode, messageOf, RangemeshError } from '../../errors.js'
import { RETRY_AFTER_MS } from './limits.js'

/** The codes that only the door has. */
const OWN_STATUSES = {
  NOT_FOUND: 404,
  METHOD_NOT_ALLOWED: 405,
  TOO_SLOW: 408,
  CONDITION_FAILED: 412,
  BAD_RANGE: 416,
  BUSY: 429,
  INTERNAL: 500
}
type OwnCode = keyof typeof OWN_STATUSES

/** Any other is 500. */
const STATUSES: Partial<Record<ErrorCode | OwnCode, number>> = {
  ...OWN_STATUSES,
  INVALID_ARGUMENT: 400,
  UNAUTHORIZED: 401,
  WRONG_MESH: 401,
  FORBIDDEN: 403,
  CONFLICT: 409,
  TOO_LARGE: 413,
  UNREADABLE: 422,
  QUOTA: 429,
  INCOMPATIBLE: 502,
  UNAVAILABLE: 503,
  CLOSED: 503,
  // Not 503, which clients and proxies take as leave to send the write again.
  OUTCOME_UNKNOWN: 504,
  FULL: 507
}

export const MEANINGS = {
  400: 'The request is malformed.',
  401: 'The invite is missing, mistyped, of another mesh, or has ended.',
  403: 'The invite does not allow it.',
  404: 'There is no such key or blob.',
  408: 'The body came too slowly. Nothing was changed.',
  409: 'Other writers kept changing the keys. Nothing was changed.',
  412: 'A condition does not hold. Nothing was changed.',
  413: 'A key, a value or the body is too large. Nothing was changed.',
  416: 'The range lies outside the blob.',
  422: 'It is encrypted, and the door has no secret.',
  429: 'The invite has used up its quota, or its share of the door. Nothing was changed.',
  500: 'Data is damaged, or rangemesh has a bug.',
  502: 'The mesh runs another version of the protocol.',
  503: 'The mesh cannot be reached now. Nothing was changed.',
  504: 'The write may or may not have been applied.',
  507: 'The mesh has no room. Nothing was changed.'
}
export type FailureStatus = keyof typeof MEANINGS
export const TO_RETRY = [429, 503]

export const FailureShape = v.object({
  code: v.picklist([...ERROR_CODES, ...Object.keys(OWN_STATUSES)]),
  message: v.string()
})

export class Refusal extends Error {
  readonly code: OwnCode
  readonly headers: Record<string, string>

  constructor(code: OwnCode, message: string, headers: Record<string, string> = {}) {
    super(message)
    this.code = code
    this.headers = headers
  }
}

export function failureOf(error: unknown): { code: ErrorCode | OwnCode; message: string } {
  const isKnown = error instanceof RangemeshError || error instanceof Refusal
  return { code: isKnown ? error.code : 'INTERNAL', message: messageOf(error) }
}

export function statusOf(error: unknown): number {
  return STATUSES[failureOf(error).code] ?? 500
}

export function headersOf(error: unknown): Record<string, string> {
  const status = statusOf(error)
  const waitMs = (error instanceof RangemeshError && error.retryAfterMs) || RETRY_AFTER_MS
  return {
    ...(status === 401 && { 'WWW-Authenticate': 'Bearer realm="rangemesh"' }),
    ...(TO_RETRY.includes(status) && { 'Retry-After': String(Math.ceil(waitMs / 1000)) }),
    ...(error instanceof Refusal && error.headers)
  }
}
