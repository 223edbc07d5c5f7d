// What a client asks of the owner of some keys. The owner may hold a request for `waitMs` until it
// can serve it.
import * as v from 'valibot'
import { ContactShape, PointerShape } from '../layout/layout.js'
import { Amount, Count, Id, Ids, rangeFields } from '../layout/shapes.js'
import { Keys, ResultsShape, TicketShape, Values, withWrites } from './batch.js'
import { Done, type Exchange, Gone, reply } from './exchange.js'
import { WitnessShape } from './log.js'
import { crowded, PinNameShape } from './snapshot-messages.js'
import { comparedFields, compareFields } from './stretches.js'

/** A range that a transaction read, and the last batch that it could have seen there. */
const ReadShape = v.object({ ...rangeFields, seq: Count })
export type Read = v.InferOutput<typeof ReadShape>

/**
 * `id` names one attempt and `caller` all of them. Owners give out its `rank`, by which claims
 * wait in line; the lower goes first. Its intents count as abandoned after `patienceMs`.
 */
const TxnShape = v.object({ id: Id, caller: Id, rank: Amount, patienceMs: Amount })
export type Txn = v.InferOutput<typeof TxnShape>

/**
 * Makes the write at position `at` depend on what its key holds. It is applied only if that is the
 * `expected` value, with null for none; or it adds `by` to that, and is itself for an absent key.
 */
const UpdateShape = v.object({
  at: Count,
  /** The same in every attempt, however the request is cut. */
  id: Count,
  expected: v.optional(v.nullable(v.string())),
  /**
   * The key keeps its value, and takes the time of the write. That stores the value again, so this
   * is the most bytes that it may have, and is what the write weighs.
   */
  retimes: v.optional(Count),
  by: v.optional(v.pipe(v.number(), v.finite()))
})
export type Update = v.InferOutput<typeof UpdateShape>

export function bytesOfWrites(writes: {
  keys: string
  values: string
  updates?: Update[]
}): number {
  let bytes = writes.keys.length + writes.values.length
  for (const { expected, retimes = 0 } of writes.updates ?? []) {
    bytes += retimes + (expected?.length ?? 0)
  }
  return bytes
}

/** A guest's pointers hold only for the keys of this `revision` of its grant. */
const moved = reply('moved', {
  pointers: v.array(PointerShape),
  contacts: v.array(ContactShape),
  revision: v.optional(Count)
})
const full = reply('full', { name: v.string() })
/** `contended` is a key that another transaction has claimed or is committing. */
const conflict = reply('conflict', { contended: v.optional(v.string()) })
/** The span of a commit's anchor does not hold all the keys that it names. */
const misfit = reply('misfit', {})
const waitMs = Amount
const transactional = {
  ticket: TicketShape,
  txn: TxnShape,
  anchor: v.string(),
  reads: v.array(ReadShape),
  waitMs
}

export const CLIENT_EXCHANGES = {
  /**
   * `values` may stop short of the keys asked for, to bound the reply. It says which are `claimed`.
   * With `times`, each value is empty but for the time that it has left.
   */
  get: {
    request: v.object({ keys: Keys, times: v.optional(v.boolean()), waitMs }),
    replies: {
      moved,
      values: reply('values', { values: Values, seq: Count, claimed: v.optional(Keys) })
    }
  },
  /** The reply's `low` and `high` are the part of the range that the page covers. */
  scan: {
    request: v.object({ ...rangeFields, reverse: v.boolean(), limit: Count, waitMs }),
    replies: { moved, page: withWrites({ type: v.literal('page'), ...rangeFields, seq: Count }) }
  },
  /**
   * Which of the `stretches` (`stretches.ts`) have another fingerprint at the owner, as far as the
   * reply's `high`; and if it `wantsEntries`, what those hold.
   */
  compare: {
    request: v.object({
      ...rangeFields,
      ...compareFields,
      waitMs
    }),
    replies: {
      moved,
      compared: withWrites({
        ...comparedFields,
        seq: Count
      })
    }
  },
  /** These two get as far as the reply's `high`. */
  count: {
    request: v.object({ ...rangeFields, waitMs }),
    replies: { moved, counted: reply('counted', { count: Count, high: rangeFields.high }) }
  },
  clear: {
    request: v.object({ ticket: TicketShape, ...rangeFields, waitMs }),
    replies: { moved, cleared: reply('cleared', { high: rangeFields.high }) }
  },
  /** A write that is `divisible` is told soon which of its keys are blocked, if only some are. */
  write: {
    request: withWrites({
      ticket: TicketShape,
      divisible: v.optional(v.boolean()),
      updates: v.optional(v.array(UpdateShape)),
      waitMs
    }),
    replies: { moved, full, done: reply('done', { results: v.optional(ResultsShape) }) }
  },
  /**
   * The changes after batch `after`, up to the reply's `high`. With `after` null, starts a watch.
   * If they are to be `numbered`, `seqs` has the batch of each. Where there is none, the owner
   * waits for one, for `WATCH_POLL_MS` at most. With `until` it does not wait, and gives only the
   * keys, once each, up to that batch. A `lasting` watch has a cursor, for which the log is kept
   * longer: it shows the `witness` of its last reply.
   */
  changes: {
    request: v.object({
      ...rangeFields,
      after: v.nullable(Count),
      numbered: v.optional(v.boolean()),
      until: v.optional(Count),
      lasting: v.optional(v.boolean()),
      witness: v.optional(WitnessShape),
      waitMs
    }),
    replies: {
      moved,
      gone: Gone,
      changed: withWrites({
        type: v.literal('changed'),
        high: rangeFields.high,
        seq: Count,
        seqs: v.optional(v.array(Count)),
        witness: v.optional(WitnessShape)
      })
    }
  },
  /**
   * Has every holder pin the span, and keeps writes waiting until `thaw`, or for `freezeMs`. With
   * a `freezeMs` of 0 it only asks whether that could be done now.
   */
  freeze: {
    request: v.object({ snapshot: Id, ...rangeFields, freezeMs: Amount, waitMs }),
    replies: {
      moved,
      crowded,
      done: Done,
      frozen: reply('frozen', {
        pin: PinNameShape,
        holders: Ids,
        /** False if the span has no stored key that expires. */
        mayExpire: v.boolean(),
        /** The transactions that have an outcome in the span, and those that may have intents. */
        committed: Ids,
        open: v.array(
          v.object({ txn: Id, anchor: v.string(), closing: v.boolean(), isLarge: v.boolean() })
        )
      })
    }
  },
  /**
   * `done` says that the span is still as it was pinned, and that the transactions in `fence`
   * will never commit.
   */
  thaw: {
    request: v.object({ snapshot: Id, ...rangeFields, pin: PinNameShape, fence: Ids, waitMs }),
    replies: { moved, conflict, done: Done }
  },
  /** Checks the reads and turns the writes into intents. */
  prepare: {
    request: withWrites({ ...transactional, passable: v.optional(v.boolean()) }),
    replies: { moved, full, conflict, done: Done }
  },
  /**
   * Checks the reads and applies the writes. With `pending` intents it also leaves an outcome,
   * unless fenced after batch `since`.
   */
  commit: {
    request: withWrites({
      ...transactional,
      pending: Keys,
      among: v.optional(v.object(rangeFields)),
      since: Count
    }),
    replies: { moved, full, conflict, misfit, done: Done }
  },
  check: {
    request: v.object({ txn: Id, reads: v.array(ReadShape), waitMs }),
    replies: { moved, conflict, done: Done }
  },
  /**
   * Asks for a transaction's outcome, and fences it if it has none, unless this is only a `peek`.
   * That is also told whether it is `closing`.
   */
  decide: {
    request: v.object({ txn: Id, anchor: v.string(), peek: v.optional(v.boolean()), waitMs }),
    replies: {
      moved,
      decided: reply('decided', { committed: v.boolean(), closing: v.optional(v.boolean()) })
    }
  },
  /**
   * Says that a long commit's caller lives. The reply is a later batch by which it was not fenced.
   */
  renew: {
    request: v.object({ txn: Id, anchor: v.string(), since: Count, waitMs }),
    replies: { moved, conflict, renewed: reply('renewed', { since: Count }) }
  },
  /** The keys at which a transaction has intents, as far as the reply's `high`. */
  intents: {
    request: v.object({ txn: Id, ...rangeFields, waitMs }),
    replies: { moved, listed: reply('listed', { keys: Keys, high: rangeFields.high }) }
  },
  resolve: {
    request: v.object({ txn: Id, keys: Keys, committed: v.boolean(), waitMs }),
    replies: { moved, done: Done }
  },
  /** Removes an outcome whose intents are all resolved. */
  release: {
    request: v.object({ txn: Id, anchor: v.string(), waitMs }),
    replies: { moved, done: Done }
  },
  /**
   * Waits until no transaction before this one wants any of `ranges`. With `enter` it first gets a
   * place behind all that are here, and is told that: at once, or when it has waited.
   */
  claim: {
    request: v.object({
      txn: TxnShape,
      ranges: v.array(v.object(rangeFields)),
      enter: v.optional(v.picklist(['now', 'waiting'])),
      waitMs
    }),
    replies: {
      moved,
      done: Done,
      entered: reply('entered', { rank: Amount, isFirst: v.boolean() })
    }
  }
} satisfies Record<string, Exchange>
