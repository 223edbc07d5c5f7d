// A piece's journal has its last two batches, to level the holders with. While a holder is away it has
// all since then, to tell that one what it missed.
import { pack, unpackKeys } from '../../keys/packed.js'
import { MAX_JOURNAL_KEYS } from '../../limits.js'
import { type Batch, type JournalEntry, JournalEntryShape } from '../../protocol/batch.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { readRecord, readRecords, record, save } from '../records.js'
import type { Piece } from './piece.js'

const prefixOf = (piece: Piece): string => `journal/${piece.id}/`
const nameOf = (piece: Piece, seq: number): string => `${prefixOf(piece)}${seq}.`

/** Each batch costs at least as much as this many keys. */
const BATCH_WEIGHT = 2

export function journalRecord (piece: Piece, entry: JournalEntry): RecordWrite {
  return record(nameOf(piece, entry.seq), entry)
}

export function appendToJournal (piece: Piece, batch: Batch, keyCount: number, someoneIsAway: boolean, records: RecordWrite[]): void {
  records.push(journalRecord(piece, batch.watchMs > 0 ? batch : { ...batch, values: null }))
  piece.notedKeys += keyCount + BATCH_WEIGHT
  if (someoneIsAway && piece.notedKeys <= MAX_JOURNAL_KEYS) return
  piece.notedKeys = 0
  for (; piece.journalFrom < batch.seq - 1; piece.journalFrom++) records.push([nameOf(piece, piece.journalFrom), null])
}

export function eraseJournal (piece: Piece, records: RecordWrite[]): void {
  for (let seq = piece.journalFrom; seq <= piece.seq; seq++) records.push([nameOf(piece, seq), null])
}

/** The journal's entries from batch `from` on, in no order. */
export async function readJournal (store: Store, piece: Piece, from: number): Promise<JournalEntry[]> {
  await save(store)
  if (from !== piece.seq) return (await readRecords(store, prefixOf(piece), JournalEntryShape)).map(([, entry]) => entry).filter(entry => entry.seq >= from)
  const last = await readRecord(store, nameOf(piece, from), JournalEntryShape)
  return last === undefined ? [] : [last]
}

/** The piece's last batch once more, if that is batch `seq`. */
export async function lastBatch (store: Store, piece: Piece, seq: number): Promise<Batch | undefined> {
  const entry = (await readJournal(store, piece, seq)).find(entry => entry.seq === seq)
  if (entry === undefined || piece.seq !== seq) return undefined
  return { ...entry, values: entry.values ?? pack(unpackKeys(entry.keys).map(key => store.get(key))) }
}
