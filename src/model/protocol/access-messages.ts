// The grants, and what their guests have written. No guest may send any of these.
import * as v from 'valibot'
import { BucketShape } from '../access/grant-table.js'
import { TallyShape } from '../access/usage.js'
import { GrantShape } from '../layout/access.js'
import { Amount, Count, Id } from '../layout/shapes.js'
import { type Exchange, Stale, reply } from './exchange.js'

/** For each grant's id, all that the sender has heard, by its clock, which showed `wall`. */
const UsesShape = v.object({ uses: v.array(v.tuple([Id, v.array(TallyShape)])), wall: Amount })
export type Uses = v.InferOutput<typeof UsesShape>

export const ACCESS_EXCHANGES = {
  /**
   * Asks for the buckets that are newer than their `stamps`. The reply has as many as fit, and with
   * the last of them `through`. A member that lacks edits up to `floor` itself says `stale`.
   */
  buckets: {
    request: v.object({ epoch: Count, floor: Count, stamps: v.array(Count) }),
    replies: {
      stale: Stale,
      buckets: reply('buckets', {
        epoch: Count,
        buckets: v.array(BucketShape),
        through: v.optional(Count)
      })
    }
  },
  /**
   * From a client: the grants with these `names`, or else a page of all, `from` a bucket on. The
   * reply is as of its `epoch`, when the mesh had `count` grants. `used` has each one's bytes.
   */
  grants: {
    request: v.object({
      epoch: Count,
      names: v.optional(v.array(v.string())),
      from: v.optional(Count),
      withUse: v.optional(v.boolean())
    }),
    replies: {
      grants: reply('grants', {
        epoch: Count,
        count: Count,
        grants: v.array(GrantShape),
        used: v.optional(v.array(Amount)),
        next: v.optional(Count)
      })
    }
  },
  /**
   * The receiver stores these, and answers with all that it has for the same grants. With `flush`,
   * it first tells the voters of all that it has taken itself.
   */
  tally: {
    request: v.object({ ...UsesShape.entries, flush: v.optional(v.boolean()) }),
    replies: { tallied: reply('tallied', UsesShape.entries) }
  }
} satisfies Record<string, Exchange>
