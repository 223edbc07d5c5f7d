// An owner's part in a commit. Each step is a command, so it is replicated and handed over like any write.
import type { Bytes } from '../../../model/keys/bytes.js'
import { around, bytesOfBounds, contains, only } from '../../../model/keys/range.js'
import { BULK_BYTES, MAX_INTENT_BYTES } from '../../../limits.js'
import { intentId, type TxnRecords, outcomeId } from '../holding/txn-records.js'
import type { Replica } from '../holding/replica.js'
import type { Command } from '../owning/command.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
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
  refusal: (builder: BatchBuilder, writes: Writes) => Refusal | undefined
} {
  const { txn, reads } = request
  const check = new ReadCheck(txn.id, reads)
  const sizes = new SizeLookup(all.keys)
  return {
    bytes: reads.reduce((bytes, read) => bytes + bytesOfBounds(read), request.keys.length + request.values.length),
    advance: (builder, budget) => check.advance(builder.replica, budget) && sizes.advance(builder, budget),
    refusal (builder, writes) {
      const isTaken = (key: Bytes): boolean => (builder.intentAt(key)?.txn ?? txn.id) !== txn.id
      const contended = writes.keys.find(isTaken) ?? locks.wantedBefore(txn.caller, writes.keys) ?? check.takenKey(builder)
      if (contended !== undefined) return { type: 'conflict', contended }
      if (!check.holdsAfter(builder)) return CONFLICT
      const name = builder.lacksRoom(writes)
      return name === undefined ? undefined : { type: 'full', name }
    }
  }
}

/** Where intents take too much memory, small commits go on, and of the others only the largest. */
function isCrowdedOut (txnRecords: TxnRecords, txn: string, bytes: number): boolean {
  const own = bytes + (txnRecords.byTxn.get(txn)?.bytes ?? 0)
  if (txnRecords.bytes + bytes <= MAX_INTENT_BYTES || own <= BULK_BYTES) return false
  return [...txnRecords.byTxn.values()].some(other => other.bytes > own)
}

export function prepare (context: ParticipantContext, request: RequestOf<'prepare'>, all: Writes): Command<ReplyOf<'prepare'>> {
  const { ticket, txn, anchor, passable } = request
  const { bytes, advance, refusal } = examine(context.locks, request, all)
  return {
    bytes,
    advance,
    apply: builder => once(ticket, context, builder, receipts => {
      const writes = notYetApplied(all, receipts)
      const isAwaited = writes.keys.some(key => builder.awaited.has(key))
      if (isAwaited || isCrowdedOut(builder.storedTxnRecords, txn.id, bytes)) return CONFLICT
      const refused = refusal(builder, writes)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) {
        const value = writes.values[i]
        const growth = builder.growthBy(key, value)
        builder.setTxnRecord(intentId(key), { kind: 'intent', key, txn: txn.id, anchor, value, patienceMs: txn.patienceMs, growth, passable })
      }
      builder.receipt(ticket, around(all.keys))
      return DONE
    })
  }
}

/** Whether the transaction may have been given up for dead after batch `since`. */
export function wasFenced ({ history }: Replica, txn: string, anchor: Bytes, since: number): boolean {
  return !history.reaches(only(anchor), since) || history.after(since).some(entry => entry.fenced.includes(txn))
}

/** The commit point. It is sent to the anchor's owner, whose span may no longer hold all that it names. */
export function commit (context: ParticipantContext, request: RequestOf<'commit'>, writes: Writes, fitsSpan: boolean): Command<ReplyOf<'commit'>> {
  const { ticket, txn, anchor, pending, among, since } = request
  const { bytes, advance, refusal } = examine(context.locks, request, writes)
  const refuse = (builder: BatchBuilder): ReplyOf<'commit'> | undefined => {
    if (!fitsSpan) return { type: 'misfit' }
    const isFenced = pending !== '' && (builder.fenced.includes(txn.id) || wasFenced(builder.replica, txn.id, anchor, since))
    if (isFenced) context.reached?.('refused a fenced commit')
    return isFenced ? CONFLICT : refusal(builder, writes)
  }
  return {
    bytes: bytes + pending.length,
    advance: fitsSpan ? advance : undefined,
    apply: builder => once(ticket, context, builder, receipts => {
      const earlier = receipts.find(receipt => contains(receipt, anchor))
      if (earlier !== undefined) return earlier.ok ? DONE : CONFLICT
      const refused = refuse(builder)
      // A refusal gets a receipt too: the caller will run again, and an attempt that is still on its way must not commit then.
      builder.receipt(ticket, only(anchor), refused === undefined)
      if (refused !== undefined) return refused
      for (const [i, key] of writes.keys.entries()) builder.write(key, writes.values[i])
      if (pending !== '') builder.setTxnRecord(outcomeId(txn.id), { kind: 'outcome', key: anchor, txn: txn.id, pending, among })
      // The next in line may ask for its keys now. It is answered once this batch is everywhere.
      context.locks.release(txn.caller)
      return DONE
    })
  }
}

export function decide (txn: string): Command<ReplyOf<'decide'>> {
  return {
    bytes: 0,
    apply (builder) {
      const committed = builder.txnRecord(outcomeId(txn)) !== undefined
      if (!committed) builder.fenced.push(txn)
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
    advance: (builder, budget) => sizes.advance(builder, budget),
    apply (builder) {
      for (const [i, key] of keys.entries()) {
        if (i > 0 && builder.isOverfull) return i
        const intent = builder.intentAt(key)
        if (intent?.txn !== txn) continue
        builder.setTxnRecord(intentId(key), null)
        if (committed) builder.write(key, intent.value)
      }
      return keys.length
    }
  }
}

export function release (txn: string): Command<typeof DONE> {
  return {
    bytes: 0,
    apply (builder) {
      builder.setTxnRecord(outcomeId(txn), null)
      return DONE
    }
  }
}
