// The owner's half of a transaction. A commit's steps check its reads against the span's log
// (`validate.ts`), and leave intents and an outcome. Each step that changes a span is a command, so
// it is replicated and handed over like any write. `claims.ts` orders the transactions that keep
// clashing, and `intent-resolver.ts` finishes those whose callers have gone.
import type { Bytes } from '../../../model/keys/bytes.js'
import { bytesOfBounds, only } from '../../../model/keys/range.js'
import { CONFLICT } from '../../../model/protocol/exchange.js'
import type { ReplyOf, RequestOf } from '../../../model/protocol/messages.js'
import type { Writes } from '../../runtime/store.js'
import type { Replica } from '../holding/replica.js'
import type { BatchBuilder } from '../owning/batch-builder.js'
import type { Command } from '../owning/command.js'
import { SizeLookup } from '../owning/size-lookup.js'
import type { Claims } from './claims.js'
import { ReadCheck } from './validate.js'

type Refusal = Extract<ReplyOf<'prepare'>, { type: 'conflict' | 'full' }>

interface Examination extends Pick<Command<never>, 'bytes' | 'keys' | 'advance'> {
  /** Why the `writes` that are yet to be applied cannot be. Ask once `advance` has said true. */
  refusal: (builder: BatchBuilder, writes: Writes) => Refusal | undefined
}

/**
 * What `prepare` and `commit` share: the work before their turn, and the reasons to refuse them.
 */
export function examine(
  claims: Claims,
  request: RequestOf<'prepare' | 'commit'>,
  all: Writes
): Examination {
  const { txn, reads } = request
  const check = new ReadCheck(txn.id, reads)
  const sizes = new SizeLookup(all.keys)
  const readBytes = reads.reduce((bytes, read) => bytes + bytesOfBounds(read), 0)
  return {
    bytes: readBytes + request.keys.length + request.values.length,
    keys: reads.length + all.keys.length,
    advance: (builder, budget) =>
      check.advance(builder.replica, budget) && sizes.advance(builder, budget),
    refusal(builder, writes) {
      const isTaken = (key: Bytes): boolean => (builder.intentAt(key)?.txn ?? txn.id) !== txn.id
      const contended =
        writes.keys.find(isTaken) ??
        claims.wantedBefore(txn.caller, writes.keys) ??
        check.takenKey(builder)
      if (contended !== undefined) return { type: 'conflict', contended }
      if (!check.isValidAfter(builder)) return CONFLICT
      const name = builder.lacksRoom(writes)
      return name === undefined ? undefined : { type: 'full', name }
    }
  }
}

/** Whether the transaction may have been given up for dead after batch `since`. */
export function wasFenced({ log }: Replica, txn: string, anchor: Bytes, since: number): boolean {
  return (
    !log.reaches(only(anchor), since) || log.after(since).some(entry => entry.fenced.includes(txn))
  )
}
