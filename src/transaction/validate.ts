import type { Bytes } from '../keys/bytes.js'
import { unpackKeys } from '../keys/packed.js'
import { contains } from '../keys/range.js'
import type { Piece } from '../peer/holding/piece.js'
import type { Mark } from '../protocol/batch.js'
import type { Read } from '../protocol/client-messages.js'
import { RangeSet } from './range-set.js'

/**
 * Whether nothing that transaction `txn` read has changed since, or is about to. `drafted` are the keys
 * written earlier in the batch that is being put together. If the history is too short to tell, it has.
 */
export function readsHold (txn: string, reads: readonly Read[], piece: Piece, marks: Iterable<Mark>, drafted: readonly Bytes[] = []): boolean {
  if (reads.length === 0) return true
  const { history } = piece
  if (!reads.every(read => read.seq <= piece.seq && history.reaches(read, read.seq))) return false
  const all = new RangeSet(reads)
  if (drafted.some(key => all.has(key))) return false
  for (const mark of marks) if (mark.kind === 'intent' && mark.txn !== txn && all.has(mark.key)) return false
  return history.after(reads.reduce((least, read) => Math.min(least, read.seq), Infinity)).every(entry => unpackKeys(entry.keys).every(
    key => !all.has(key) || !contains(entry, key) || !reads.some(read => read.seq < entry.seq && contains(read, key))
  ))
}
