// An owner's part in a commit. Each step is a command, so it is replicated and handed over like any write.
import type { Bytes } from '../keys/bytes.js'
import { around, contains, only } from '../keys/range.js'
import { intentId, outcomeId } from '../peer/holding/marks.js'
import type { Command } from '../peer/owning/command.js'
import type { Draft } from '../peer/owning/draft.js'
import { notYetApplied, once } from '../peer/owning/writes.js'
import { DONE } from '../protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../protocol/messages.js'
import type { Environment } from '../runtime/environment.js'
import type { Writes } from '../runtime/store.js'
import type { Locks } from './locks.js'
import { readsHold } from './validate.js'

export const CONFLICT = { type: 'conflict' } as const

export interface ParticipantContext extends Pick<Environment, 'reached'> { locks: Locks }

function refusal ({ locks }: ParticipantContext, draft: Draft, { txn, reads }: RequestOf<'prepare' | 'commit'>, writes: Writes): ReplyOf<'prepare'> | undefined {
  const isTaken = (key: Bytes): boolean => draft.awaited.has(key) || (draft.intentAt(key)?.txn ?? txn.id) !== txn.id
  if (writes.keys.some(isTaken) || locks.blocksKeys(txn, writes.keys)) return CONFLICT
  if (!readsHold(txn.id, reads, draft.piece, draft.intents(), draft.keys)) return CONFLICT
  const name = draft.lacksRoom(writes)
  return name === undefined ? undefined : { type: 'full', name }
}

export function prepare (context: ParticipantContext, request: RequestOf<'prepare'>, all: Writes): Command<ReplyOf<'prepare'>> {
  const { ticket, txn, anchor } = request
  return {
    bytes: request.keys.length + request.values.length,
    apply: draft => once(ticket, context, draft, receipts => {
      const writes = notYetApplied(all, receipts)
      const refused = refusal(context, draft, request, writes)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) draft.setMark(intentId(key), { kind: 'intent', key, txn: txn.id, anchor, value: writes.values[i], patienceMs: txn.patienceMs })
      draft.receipt(ticket, around(all.keys))
      return DONE
    })
  }
}

function isFenced ({ piece, fenced }: Draft, { txn, anchor, since }: RequestOf<'commit'>): boolean {
  return fenced.includes(txn.id) || !piece.history.reaches(only(anchor), since) || piece.history.after(since).some(entry => entry.fenced.includes(txn.id))
}

/** The commit point. It is sent to the anchor's owner, whose span may no longer hold all that it names. */
export function commit (context: ParticipantContext, request: RequestOf<'commit'>, writes: Writes, fitsSpan: boolean): Command<ReplyOf<'commit'>> {
  const { ticket, txn, anchor, pending } = request
  return {
    bytes: request.keys.length + request.values.length,
    apply: draft => once(ticket, context, draft, receipts => {
      const earlier = receipts.find(receipt => contains(receipt, anchor))
      if (earlier !== undefined) return earlier.ok ? DONE : CONFLICT
      const fenced = pending !== '' && isFenced(draft, request)
      if (fenced) context.reached?.('refused a fenced commit')
      const refused = !fitsSpan ? { type: 'misfit' as const } : fenced ? CONFLICT : refusal(context, draft, request, writes)
      // A refusal gets a receipt too: the caller will run again, and an attempt that is still on its way must not commit then.
      draft.receipt(ticket, only(anchor), refused === undefined)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) draft.write(key, writes.values[i])
      if (pending !== '') draft.setMark(outcomeId(txn.id), { kind: 'outcome', key: anchor, txn: txn.id, pending })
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

export function resolve (txn: string, keys: readonly Bytes[], committed: boolean): Command<typeof DONE> {
  return {
    bytes: 0,
    urgent: true,
    apply (draft) {
      for (const key of keys) {
        const intent = draft.intentAt(key)
        if (intent?.txn !== txn) continue
        draft.setMark(intentId(key), null)
        if (committed) draft.write(key, intent.value)
      }
      return DONE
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
