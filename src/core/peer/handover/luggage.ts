import type { Holders } from '../../../model/layout/placement.js'
import type { Ahead, Luggage } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import { stepKeysOf } from '../../runtime/environment.js'
import type { Context } from '../context.js'
import { readJournal } from '../holding/journal.js'
import { bytesOfMark } from '../holding/marks.js'
import type { Piece } from '../holding/piece.js'
import type { Shelf } from '../holding/shelf.js'

/** `rest` is a `Luggage` as JSON, without what goes `ahead`. */
export interface PackedLuggage { ahead: Ahead[], rest: string }

export const NO_LUGGAGE: PackedLuggage = { ahead: [], rest: '' }

/** Whether the span has more marks than fit one message. */
export function hasManyMarks (context: Context, shelf: Shelf, piece: Piece): boolean {
  const [, second] = partsOf(shelf.marks.within(piece), stepKeysOf(context), bytesOfMark)
  return second !== undefined
}

/** All that the `target` holders need of a sealed span besides its keys. */
export async function packLuggage (context: Context, shelf: Shelf, piece: Piece, target: Holders): Promise<PackedLuggage> {
  const from = target.away.length > 0 ? piece.journalFrom : piece.seq
  const most = stepKeysOf(context)
  const journal = [...partsOf(await readJournal(context, piece, from), most, entry => entry.keys.length)]
  const marks = [...partsOf(shelf.marks.within(piece), most, bytesOfMark)]
  const watchMs = Math.max(0, piece.watchedUntil - context.clock.now())
  const rest: Luggage = {
    seq: piece.seq,
    size: piece.size,
    marks: marks.pop() ?? [],
    receipts: shelf.receipts.within(piece),
    watchMs,
    journal: { from, entries: journal.pop() ?? [] },
    history: watchMs > 0 ? piece.history.pack() : null
  }
  if (marks.length > 0) context.reached?.('sent intents ahead')
  const ahead = [...marks.map(part => ({ marks: part, journal: [] })), ...journal.map(part => ({ marks: [], journal: part }))]
  return { ahead, rest: JSON.stringify(rest) }
}
