// An owner's part in a commit. Each step is a command, so it is replicated and handed over like any write.
import type { Bytes } from '../../../model/keys/bytes.js'
import { around, bytesOfBounds, contains, only } from '../../../model/keys/range.js'
import { BULK_BYTES, MAX_INTENT_BYTES } from '../../../limits.js'
import { intentId, type Marks, outcomeId } from '../holding/marks.js'
import type { Piece } from '../holding/piece.js'
import type { Command } from '../owning/command.js'
import type { Draft } from '../owning/draft.js'
import { SizeLookup } from '../owning/size-lookup.js'
import { notYetApplied, once } from '../owning/writes.js'
import { DONE } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { Environment } from '../../runtime/environment.js'
import type { Writes } from '../../runtime/store.js'
import type { Locks } from './locks.js'
import { ReadCheck } from './validate.js'

export const CONFLICT = { type: 'conflict' } as const

export interface ParticipantContext extends Pick<Environment, 'reached'> { locks: Locks }

type Refusal = Extract<ReplyOf<'prepare'>, { type: 'conflict' | 'full' }>

/** What `prepare` and `commit` share: the work before their turn, and the reasons to refuse them. */
function examine (locks: Locks, request: RequestOf<'prepare' | 'commit'>, all: Writes): Pick<Command<never>, 'bytes' | 'advance'> & {
  refusal: (draft: Draft, writes: Writes) => Refusal | undefined
} {
  const { txn, reads } = request
  const check = new ReadCheck(txn.id, reads)
  const sizes = new SizeLookup(all.keys)
  return {
    bytes: reads.reduce((bytes, read) => bytes + bytesOfBounds(read), request.keys.length + request.values.length),
    advance: (draft, budget) => check.advance(draft.piece, budget) && sizes.advance(draft, budget),
    refusal (draft, writes) {
      const isTaken = (key: Bytes): boolean => (draft.intentAt(key)?.txn ?? txn.id) !== txn.id
      const contended = writes.keys.find(isTaken) ?? locks.wantedBefore(txn.caller, writes.keys) ?? check.takenKey(draft)
      if (contended !== undefined) return { type: 'conflict', contended }
      if (!check.holdsAfter(draft)) return CONFLICT
      const name = draft.lacksRoom(writes)
      return name === undefined ? undefined : { type: 'full', name }
    }
  }
}

/** Where intents take too much memory, small commits go on, and of the others only the largest. */
function isCrowdedOut (marks: Marks, txn: string, bytes: number): boolean {
  const own = bytes + (marks.byTxn.get(txn)?.bytes ?? 0)
  if (marks.bytes + bytes <= MAX_INTENT_BYTES || own <= BULK_BYTES) return false
  return [...marks.byTxn.values()].some(other => other.bytes > own)
}

export function prepare (context: ParticipantContext, request: RequestOf<'prepare'>, all: Writes): Command<ReplyOf<'prepare'>> {
  const { ticket, txn, anchor, passable } = request
  const { bytes, advance, refusal } = examine(context.locks, request, all)
  return {
    bytes,
    advance,
    apply: draft => once(ticket, context, draft, receipts => {
      const writes = notYetApplied(all, receipts)
      const isAwaited = writes.keys.some(key => draft.awaited.has(key))
      if (isAwaited || isCrowdedOut(draft.storedMarks, txn.id, bytes)) return CONFLICT
      const refused = refusal(draft, writes)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) {
        const value = writes.values[i]
        const growth = draft.growthBy(key, value)
        draft.setMark(intentId(key), { kind: 'intent', key, txn: txn.id, anchor, value, patienceMs: txn.patienceMs, growth, passable })
      }
      draft.receipt(ticket, around(all.keys))
      return DONE
    })
  }
}

/** Whether the transaction may have been given up for dead after batch `since`. */
export function wasFenced ({ history }: Piece, txn: string, anchor: Bytes, since: number): boolean {
  return !history.reaches(only(anchor), since) || history.after(since).some(entry => entry.fenced.includes(txn))
}

/** The commit point. It is sent to the anchor's owner, whose span may no longer hold all that it names. */
export function commit (context: ParticipantContext, request: RequestOf<'commit'>, writes: Writes, fitsSpan: boolean): Command<ReplyOf<'commit'>> {
  const { ticket, txn, anchor, pending, among, since } = request
  const { bytes, advance, refusal } = examine(context.locks, request, writes)
  const refuse = (draft: Draft): ReplyOf<'commit'> | undefined => {
    if (!fitsSpan) return { type: 'misfit' }
    const isFenced = pending !== '' && (draft.fenced.includes(txn.id) || wasFenced(draft.piece, txn.id, anchor, since))
    if (isFenced) context.reached?.('refused a fenced commit')
    return isFenced ? CONFLICT : refusal(draft, writes)
  }
  return {
    bytes: bytes + pending.length,
    advance: fitsSpan ? advance : undefined,
    apply: draft => once(ticket, context, draft, receipts => {
      const earlier = receipts.find(receipt => contains(receipt, anchor))
      if (earlier !== undefined) return earlier.ok ? DONE : CONFLICT
      const refused = refuse(draft)
      // A refusal gets a receipt too: the caller will run again, and an attempt that is still on its way must not commit then.
      draft.receipt(ticket, only(anchor), refused === undefined)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) draft.write(key, writes.values[i])
      if (pending !== '') draft.setMark(outcomeId(txn.id), { kind: 'outcome', key: anchor, txn: txn.id, pending, among })
      // The next in line may ask for its keys now. It is answered once this batch is everywhere.
      context.locks.release(txn.caller)
      return DONE
    })
  }
}

export function decide (txn: string): Command<ReplyOf<'decide'>> {
  return {
    bytes: 0,
    apply (draft) {
      const committed = draft.mark(outcomeId(txn)) !== undefined
      if (!committed) draft.fenced.push(txn)
      return { type: 'decided', committed }
    }
  }
}

/** Resolves as many of the intents as fit one batch. The reply is the number of keys that it got through. */
export function resolve (txn: string, keys: readonly Bytes[], committed: boolean): Command<number> {
  const sizes = new SizeLookup(committed ? keys : [])
  return {
    bytes: 0,
    urgent: true,
    advance: (draft, budget) => sizes.advance(draft, budget),
    apply (draft) {
      for (const [i, key] of keys.entries()) {
        if (i > 0 && draft.isOverfull) return i
        const intent = draft.intentAt(key)
        if (intent?.txn !== txn) continue
        draft.setMark(intentId(key), null)
        if (committed) draft.write(key, intent.value)
      }
      return keys.length
    }
  }
}

export function release (txn: string): Command<typeof DONE> {
  return {
    bytes: 0,
    apply (draft) {
      draft.setMark(outcomeId(txn), null)
      return DONE
    }
  }
}
