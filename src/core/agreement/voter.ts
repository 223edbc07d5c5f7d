import * as v from 'valibot'
import { diffSince } from '../../model/layout/diff.js'
import { type Layout, LayoutShape } from '../../model/layout/layout.js'
import { Count } from '../../model/layout/shapes.js'
import { DONE } from '../../model/protocol/exchange.js'
import type { ReplyOf } from '../../model/protocol/messages.js'
import {
  type Ballot,
  BallotShape,
  type Vote,
  VoteShape
} from '../../model/protocol/peer-messages.js'

/** In format 1 a vote has the whole layout. */
const WholeVoteShape = v.pipe(
  v.object({ ballot: BallotShape, layout: LayoutShape }),
  v.transform(({ ballot, layout }): Vote => ({ ballot, diff: diffSince(layout, 0) }))
)

/** What a voter has said about the layout of one epoch. */
export const VoterStateShape = v.object({
  /** The epoch that is being decided. It never falls, and the other fields are about it alone. */
  epoch: Count,
  /** The highest ballot that it has heeded. It refuses every lower one. */
  promised: BallotShape,
  /** The last layout that it accepted, under a ballot no higher than `promised`. */
  vote: v.nullable(v.union([VoteShape, WholeVoteShape]))
})
export type VoterState = v.InferOutput<typeof VoterStateShape>

const NO_BALLOT: Ballot = { round: 0, run: '' }
export const NEW_VOTER: VoterState = { epoch: 0, promised: NO_BALLOT, vote: null }

/** Ballots of the same round are ordered by run, so no two proposers ever share one. */
export function isAbove(a: Ballot, b: Ballot): boolean {
  return a.round > b.round || (a.round === b.round && a.run > b.run)
}

/** The reply may be sent only once `state` is on disk. */
export interface Step<R> {
  state: VoterState
  reply: R
}

type Refusal = Extract<ReplyOf<'promise'>, { type: 'news' | 'outvoted' | 'busy' }>

/**
 * The voter's state for `epoch`, or its reason not to heed `ballot`. `known` is the latest decided
 * layout that it has.
 */
function heed(
  state: VoterState,
  known: Layout,
  epoch: number,
  ballot: Ballot
): VoterState | Refusal {
  if (known.epoch >= epoch) return { type: 'news', diff: diffSince(known, epoch - 1) }
  // Voting on an epoch forgets the votes on the one before, so that one has to be known as decided.
  if (known.epoch !== epoch - 1 || state.epoch > epoch) return { type: 'busy' }
  const current = state.epoch === epoch ? state : { ...NEW_VOTER, epoch }
  return isAbove(current.promised, ballot)
    ? { type: 'outvoted', ballot: current.promised }
    : { ...current, promised: ballot }
}

export function promise(
  state: VoterState,
  known: Layout,
  epoch: number,
  ballot: Ballot
): Step<ReplyOf<'promise'>> {
  const next = heed(state, known, epoch, ballot)
  return 'type' in next
    ? { state, reply: next }
    : { state: next, reply: { type: 'promised', vote: next.vote } }
}

export function accept(state: VoterState, known: Layout, vote: Vote): Step<ReplyOf<'accept'>> {
  const next = heed(state, known, vote.diff.epoch, vote.ballot)
  return 'type' in next ? { state, reply: next } : { state: { ...next, vote }, reply: DONE }
}
