import * as v from 'valibot'
import { ERROR_CODES, RangemeshError } from '../../errors.js'
import { Keys } from './batch.js'

/** A reply of type `type` with these fields. */
export function reply<const T extends string, F extends v.ObjectEntries>(
  type: T,
  fields: F
): v.ObjectSchema<{ type: v.LiteralSchema<T, undefined> } & F, undefined> {
  return v.object({ type: v.literal(type), ...fields })
}

/**
 * Nothing was done; ask again. It has a `cause` only if the peer knows it. A write names the keys
 * that are `blocked`, if its others are not.
 */
export const Busy = reply('busy', {
  cause: v.optional(v.picklist(['transaction', 'holder', 'disk', 'account', 'queue'])),
  blocked: v.optional(Keys)
})
export type Busy = v.InferOutput<typeof Busy>
/** The peer cannot say whether anything was done. */
export const Unknown = reply('unknown', {})
/** Nothing was done, and asking again will not help: the caller's invite does not allow it. */
export const Denied = reply('denied', {
  code: v.picklist(ERROR_CODES),
  message: v.string(),
  retryAfterMs: v.optional(v.number())
})
export type Denied = v.InferOutput<typeof Denied>
export const Done = reply('done', {})
export const Stale = reply('stale', {})
export const Gone = reply('gone', {})

export const BUSY = { type: 'busy' } as const
export const UNKNOWN = { type: 'unknown' } as const
export const DONE = { type: 'done' } as const
export const CONFLICT = { type: 'conflict' } as const
export const STALE = { type: 'stale' } as const

export function denialOf({ code, message, retryAfterMs }: RangemeshError): Denied {
  return { type: 'denied', code, message, ...(retryAfterMs !== undefined && { retryAfterMs }) }
}

export function errorOf({ code, message, retryAfterMs }: Denied): RangemeshError {
  return new RangemeshError(code, message, { retryAfterMs })
}

/** The fields of a request, and its replies besides `busy`, `unknown` and `denied`. */
export interface Exchange {
  request: v.GenericSchema
  replies: Readonly<Record<string, v.GenericSchema>>
}
