// What is asked of any holder that has pinned a span for a snapshot, whoever owns the span by now.
import * as v from 'valibot'
import { Count, Id, Ids, rangeFields } from '../layout/shapes.js'
import { Keys, Values, withWrites } from './batch.js'
import { Done, type Exchange, Gone, Stale, reply } from './exchange.js'

/** A span after one of its batches. Every holder that has a pin of this name has the same keys. */
export const PinNameShape = v.object({ low: v.string(), version: Count, seq: Count })
export type PinName = v.InferOutput<typeof PinNameShape>

/** The peer `name` keeps as many snapshots as it may. */
export const crowded = reply('crowded', { name: v.string() })
/** Of the intents that were pinned, those of the `committed` transactions count as written. */
const pinned = { snapshot: Id, pin: PinNameShape, committed: Ids }

export const SNAPSHOT_EXCHANGES = {
  /** Has a member take a snapshot for a guest, which may not freeze spans. */
  snapshot: {
    request: v.object({}),
    replies: { snapshot: reply('snapshot', { json: v.string() }) }
  },
  /** From an owner that has frozen the span, to its copies. */
  pin: {
    request: v.object({ snapshot: Id, pin: PinNameShape }),
    replies: { crowded, stale: Stale, done: Done }
  },
  /** These three answer as `get`, `scan` and `count` do. `ttls` asks for the time left. */
  getPinned: {
    request: v.object({ ...pinned, keys: Keys }),
    replies: { gone: Gone, values: reply('values', { values: Values }) }
  },
  scanPinned: {
    request: v.object({
      ...pinned,
      ...rangeFields,
      reverse: v.boolean(),
      limit: Count,
      ttls: v.optional(v.boolean())
    }),
    replies: { gone: Gone, page: withWrites({ type: v.literal('page'), ...rangeFields }) }
  },
  countPinned: {
    request: v.object({ ...pinned, ...rangeFields }),
    replies: { gone: Gone, counted: reply('counted', { count: Count, high: rangeFields.high }) }
  },
  keep: { request: v.object({ snapshot: Id }), replies: { gone: Gone, done: Done } },
  unpin: { request: v.object({ snapshot: Id }), replies: { done: Done } }
} satisfies Record<string, Exchange>
