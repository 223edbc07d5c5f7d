import { isError } from './built-ins.js'

export const ERROR_CODES = [
  'INVALID_ARGUMENT',
  'TOO_LARGE',
  'UNAUTHORIZED',
  'FORBIDDEN',
  'WRONG_MESH',
  'UNAVAILABLE',
  'OUTCOME_UNKNOWN',
  'CONFLICT',
  'CONSTRAINT',
  'FULL',
  'QUOTA',
  'UNREADABLE',
  'LOCKED',
  'CORRUPT',
  'INCOMPATIBLE',
  'WATCH_LOST',
  'SNAPSHOT_LOST',
  'CLOSED'
] as const

export type ErrorCode = (typeof ERROR_CODES)[number]

/** Every error that rangemesh raises. `code` is stable; the message says what to do next. */
export class RangemeshError extends Error {
  override readonly name = 'RangemeshError'
  readonly code: ErrorCode
  /** With `QUOTA`: the milliseconds after which the same write may fit. */
  declare readonly retryAfterMs?: number

  constructor(
    code: ErrorCode,
    message: string,
    options?: ErrorOptions & { retryAfterMs?: number }
  ) {
    super(message, options)
    this.code = code
    if (options?.retryAfterMs !== undefined) this.retryAfterMs = options.retryAfterMs
  }
}

/** A read of the disk failed for a reason that may pass, such as a lack of file descriptors. */
export class UnreadableDisk extends RangemeshError {
  constructor(message: string, options?: ErrorOptions) {
    super('UNAVAILABLE', message, options)
  }
}

export function isUnreadable(error: unknown): error is UnreadableDisk {
  return error instanceof UnreadableDisk
}

export function invalid(message: string): RangemeshError {
  return new RangemeshError('INVALID_ARGUMENT', message)
}

export function closedError(): RangemeshError {
  return new RangemeshError('CLOSED', 'This peer or client is closed. Open another to go on.')
}

export function endedInvite(): RangemeshError {
  return new RangemeshError(
    'UNAUTHORIZED',
    "This invite has expired or been revoked, or the mesh's secret has been changed. Ask for a new one."
  )
}

export function hasCode(error: unknown, code: ErrorCode): error is RangemeshError {
  return error instanceof RangemeshError && error.code === code
}

export function messageOf(error: unknown): string {
  return isError(error) ? error.message : String(error)
}

/** Holds an invariant in production: carrying on without it could damage data. */
export function assert(condition: boolean, invariant: string): asserts condition {
  if (!condition) {
    throw new Error(`rangemesh has a bug; this should hold but does not: ${invariant}`)
  }
}
