import * as v from 'valibot'
import { Keys } from './batch.js'

/** A reply of type `type` with these fields. */
export function reply<const T extends string, F extends v.ObjectEntries>(
  type: T,
  fields: F
): v.ObjectSchema<{ type: v.LiteralSchema<T, undefined> } & F, undefined> {
  return v.object({ type: v.literal(type), ...fields })
}

/**
 * Nothing was done; ask again. A write names the keys that are `blocked`, if its others are not.
 */
export const Busy = reply('busy', { blocked: v.optional(Keys) })
/** The peer cannot say whether anything was done. */
export const Unknown = reply('unknown', {})
export const Done = reply('done', {})

export const BUSY = { type: 'busy' } as const
export const UNKNOWN = { type: 'unknown' } as const
export const DONE = { type: 'done' } as const
export const CONFLICT = { type: 'conflict' } as const
export const STALE = { type: 'stale' } as const

/** The fields of a request, and the replies that it may get besides `busy` and `unknown`. */
export interface Exchange {
  request: v.GenericSchema
  replies: Readonly<Record<string, v.GenericSchema>>
}
