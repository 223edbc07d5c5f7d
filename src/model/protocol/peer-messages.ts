// What members ask of each other. A request's `epoch` is the oldest layout that will do for it:
// a receiver that is behind that catches up from the sender first.
import * as v from 'valibot'
import type { Status } from '../../api.js'
import { isRecord } from '../../built-ins.js'
import { ERROR_CODES } from '../../errors.js'
import { REQUEST_BYTES } from '../../limits.js'
import { ChangeShape } from '../layout/changes.js'
import { DiffShape } from '../layout/diff.js'
import { DelaysShape } from '../layout/lag.js'
import { CauseShape, LayoutShape, MemberShape } from '../layout/layout.js'
import { Amount, Count, Id, Ids, rangeFields } from '../layout/shapes.js'
import { BatchShape, ClocksShape, Keys, withWrites } from './batch.js'
import { CargoShape } from './cargo.js'
import { Done, type Exchange, Stale, reply } from './exchange.js'
import { FloorShape, PackedLogShape } from './log.js'
import { comparedFields, compareFields } from './stretches.js'

export const BallotShape = v.object({ round: Count, run: Id })
export type Ballot = v.InferOutput<typeof BallotShape>
/** `diff` leads to the layout that is voted for, from the one before. */
export const VoteShape = v.object({ ballot: BallotShape, diff: DiffShape })
export type Vote = v.InferOutput<typeof VoteShape>

const ReachShape = v.object({
  /** The members that relay between it and others. */
  relays: Ids,
  /** The members that it has lately found no way to. */
  unreachable: Ids
})
export type Reach = v.InferOutput<typeof ReachShape>

const LoadShape = v.object({
  epoch: Count,
  /** The spans that it holds; it is `serving` only those that it owns. */
  spans: v.array(
    v.object({
      ...rangeFields,
      version: Count,
      keys: Count,
      bytes: Count,
      work: Amount,
      busyKeys: v.array(v.object({ work: Amount, below: Amount })),
      serving: v.boolean(),
      /** The members that lately had no room for a copy of it. */
      refusedBy: v.optional(Ids)
    })
  ),
  /** The bytes of the largest entry that it has met in looking for a cut. */
  largest: Count,
  stored: Amount,
  capacity: Amount,
  delays: DelaysShape,
  /** The holders of its spans that keep delaying their writes, itself perhaps among them. */
  laggards: v.array(v.tuple([Id, CauseShape])),
  /** What it is in the middle of, in words. */
  doing: v.array(v.string()),
  /** Whether one write follows close on another, so that a move would hold callers up. */
  isBusy: v.optional(v.boolean()),
  /** Whether reads of its disk are failing. */
  unreadable: v.optional(v.boolean()),
  reach: v.optional(ReachShape),
  /** The keys of its spans that it has repaired since it started, by whose disk was wrong. */
  repairs: v.optional(v.array(v.object({ id: Id, keys: Count, isRecent: v.boolean() }))),
  served: v.object({ reads: Count, writes: Count, requests: Count, requestMs: Amount })
})
export type Load = v.InferOutput<typeof LoadShape>

const span = { epoch: Count, low: v.string(), version: Count }
const layout = reply('layout', { layout: LayoutShape })
const news = reply('news', { diff: DiffShape })
const outvoted = reply('outvoted', { ballot: BallotShape })
/** The receiver does not hold the span at that version, or has sealed it. */
const stale = Stale
const refused = reply('refused', { code: v.picklist(ERROR_CODES), message: v.string() })

export const PEER_EXCHANGES = {
  // Spreading the layout. Clients use `news`, `survey` and `request` too.
  news: { request: v.object({ known: Count }), replies: { news, done: Done } },
  learn: { request: v.object({ diff: DiffShape }), replies: { done: Done } },
  /**
   * A voter says what the layout that it has voted for, and does not yet know to be decided, would
   * change: the names whose grants it is `editing`, and whether the voters, or all grants, are
   * `changing`. Its disk has the edits of grants up to the epoch `grantsThrough`.
   */
  ping: {
    request: v.object({}),
    replies: {
      pong: reply('pong', {
        epoch: Count,
        grantsThrough: v.optional(Count),
        editing: v.optional(v.array(v.string())),
        changing: v.optional(v.boolean())
      })
    }
  },
  /** What takes the policies to work out is left to the peer, so clients need not load them. */
  survey: {
    request: v.object({ asks: v.optional(v.picklist(['status', 'room'])) }),
    replies: {
      survey: reply('survey', {
        layout: LayoutShape,
        loads: v.array(v.tuple([Id, LoadShape])),
        status: v.optional(v.custom<Status>(isRecord)),
        makesRoom: v.optional(v.boolean())
      })
    }
  },
  /** Asks any member to have a change decided. */
  request: { request: v.object({ epoch: Count, change: ChangeShape }), replies: { layout } },
  /**
   * Hands a member the secret that the layout of epoch `known` names as the next, or as the mesh's.
   * The reply says that it is on disk, and that the member has acted on that layout.
   */
  entrust: { request: v.object({ secret: Id, known: Count }), replies: { stale, done: Done } },
  /** A name that was `chosen` is taken from a silent member that has it. */
  join: {
    request: v.object({ member: MemberShape, known: Count, chosen: v.boolean() }),
    replies: { news, refused }
  },
  /** Asks the planner which member a newcomer should follow. */
  place: {
    request: v.object({ zone: v.optional(v.string()) }),
    replies: { place: reply('place', { epoch: Count, after: Id }) }
  },
  /** Asks which run of the sender answers when the receiver calls it. */
  witness: {
    request: v.object({}),
    replies: { witnessed: reply('witnessed', { run: v.nullable(Id) }) }
  },

  // Agreement.
  propose: { request: v.object({ epoch: Count, change: ChangeShape }), replies: { news } },
  /** These two are about the layout that follows `epoch`. */
  promise: {
    request: v.object({ epoch: Count, ballot: BallotShape }),
    replies: { news, outvoted, promised: reply('promised', { vote: v.nullable(VoteShape) }) }
  },
  accept: {
    request: v.object({ epoch: Count, vote: VoteShape }),
    replies: { news, outvoted, done: Done }
  },

  /**
   * Says that the sender is alive, and asks for leases on the spans that it owns. Its next beat
   * may come `restMs` later than usual. `run` in the reply is the receiver's.
   */
  beat: {
    request: v.object({
      epoch: Count,
      run: Id,
      restMs: Count,
      leases: v.array(v.object({ low: v.string(), version: Count }))
    }),
    replies: {
      beat: reply('beat', { epoch: Count, run: Id, granted: v.array(v.boolean()), room: Amount })
    }
  },
  /**
   * Tells the planner the sender's load, and which members have lately failed to answer it. The
   * reply has the planner's epoch, the last that `concerns` the sender, how long the sender should
   * pause for each thousand keys that it adds, and whether the mesh is stuck for lack of room.
   */
  report: {
    request: v.object({ run: Id, load: LoadShape, doubts: Ids }),
    replies: {
      noted: reply('noted', {
        epoch: Count,
        concerns: Count,
        paceMs: Amount,
        hasNoRoom: v.optional(v.boolean())
      })
    }
  },
  /** Asks for the load: for a status, or `asPlanner` when a report is missing. */
  poll: {
    request: v.object({ epoch: Count, asPlanner: v.boolean() }),
    replies: { load: reply('load', { run: Id, load: LoadShape }) }
  },

  /** Has the receiver send so many bytes, to see how quickly its link carries them. */
  pad: {
    request: v.object({ bytes: v.pipe(Count, v.maxValue(REQUEST_BYTES)) }),
    replies: { padded: reply('padded', { values: v.string() }) }
  },

  // From an owner to its copies. A `seq` of -1 means that the copy lacks writes that it once had.
  /**
   * Asks how far a copy has got, to align the holders, and takes a first lease. The owner must not
   * serve for `waitMs`, while an earlier lease may run. The copy's log has `valueBytes`.
   */
  align: {
    request: v.object({ ...span, run: Id }),
    replies: {
      stale,
      state: reply('state', {
        seq: Amount,
        room: Amount,
        waitMs: Amount,
        valueBytes: Count,
        clocks: ClocksShape
      })
    }
  },
  fetch: {
    request: v.object({ ...span, seq: Count }),
    replies: { stale, batch: reply('batch', { batch: v.nullable(BatchShape) }) }
  },
  /** As `compare`, of what a copy stores. */
  verify: {
    request: v.object({ ...span, range: v.object(rangeFields), ...compareFields }),
    replies: { stale, compared: withWrites(comparedFields) }
  },
  recall: {
    request: v.object(span),
    replies: { stale, log: reply('log', { log: PackedLogShape }) }
  },
  replicate: {
    request: v.object({ ...span, batch: BatchShape }),
    replies: {
      stale,
      behind: reply('behind', {}),
      stored: reply('stored', { room: Amount, delays: DelaysShape })
    }
  },

  // The handover.
  shift: {
    request: v.object({
      ...span,
      to: Id,
      side: v.picklist(['low', 'high']),
      unit: v.picklist(['keys', 'bytes', 'work']),
      /** With `bytes`: work counts too. See `model/balance/measure.ts`. */
      mix: v.optional(v.object({ bytesPerWork: Amount, mostWork: Amount })),
      amount: Amount,
      all: v.boolean(),
      /** The edge gets its new home even if the holders there have no room for it yet. */
      firm: v.optional(v.boolean())
    }),
    replies: { stale, done: Done }
  },
  /**
   * The reply says how many of the bytes on offer the receiver would take. If they are those of a
   * `batch` and it takes them all, it keeps that room until the batch comes.
   */
  offer: {
    request: v.object({
      bytes: Count,
      batch: v.optional(v.object({ low: v.string(), version: Count, seq: Count }))
    }),
    replies: { accepted: reply('accepted', { bytes: Count }) }
  },
  /**
   * The sender's log starts at `floors`. A receiver that has `kept` the span until then says how
   * far it has got, and which keys of a later batch it is `unsure` of.
   */
  begin: {
    request: v.object({ ...span, attempt: Count, bytes: Count, floors: v.array(FloorShape) }),
    replies: {
      stale,
      full: reply('full', {}),
      done: Done,
      kept: reply('kept', { floors: v.array(FloorShape), unsure: Keys })
    }
  },
  /**
   * The reply to the `last` chunk is the receiver's "ready", unless the size of what has come
   * `differs` from the owner's accounts.
   */
  chunk: {
    request: v.intersect([
      v.object({
        ...span,
        attempt: Count,
        index: Count,
        /** The size of the span, which may have grown since `begin`. */
        bytes: Count
      }),
      CargoShape
    ]),
    replies: { stale, full: reply('full', {}), differs: reply('differs', {}), done: Done }
  },
  /** The sample of requested keys follows a span to its new owner. */
  samples: {
    request: v.object({ samples: v.array(v.tuple([v.string(), Amount])) }),
    replies: { done: Done }
  },
  unclaim: { request: v.object({ caller: Id }), replies: { done: Done } }
} satisfies Record<string, Exchange>
