// A piece's journal has its last two batches, to level the holders with. While a holder is away it has
// the keys of all since then, to tell that one what it missed.
import { countKeys, pack, unpackKeys } from '../../../model/keys/packed.js'
import { MAX_JOURNAL_BYTES, MAX_JOURNAL_KEYS, STEP_KEYS } from '../../../limits.js'
import { type Batch, type JournalEntry, JournalEntryShape } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { RecordWrite } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { parseRecord, record, save } from '../records.js'
import type { Piece } from './piece.js'

const prefixOf = (piece: Piece): string => `journal/${piece.id}/`
const nameOf = (piece: Piece, seq: number): string => `${prefixOf(piece)}${seq}.`

/** Each batch costs at least as much as this many keys. */
const BATCH_WEIGHT = 2
/** An entry is written again without its values and marks only if that saves this much. */
const WORTH_SAVING_BYTES = 1024

/** Returns the bytes that the entry takes. */
export function addToJournal (piece: Piece, entry: JournalEntry, records: RecordWrite[], keyCount = countKeys(entry.keys)): number {
  const written = record(nameOf(piece, entry.seq), entry)
  const bytes = written[1]?.length ?? 0
  records.push(written)
  piece.noted = { keys: piece.noted.keys + keyCount + BATCH_WEIGHT, bytes: piece.noted.bytes + bytes }
  return bytes
}

/** Only the last batch is ever sent again. Of the one before it, the keys are all that is needed. */
function slimLastEntry (piece: Piece, records: RecordWrite[]): void {
  const last = piece.lastEntry
  if (last === undefined || last.bytes - last.keys.length < WORTH_SAVING_BYTES) return
  const { seq, size, keys } = last
  const slim = record(nameOf(piece, seq), { seq, size, keys, values: null, marks: [], receipts: [], fenced: [], watchMs: 0 } satisfies JournalEntry)
  records.push(slim)
  piece.noted.bytes = Math.max(0, piece.noted.bytes - last.bytes + (slim[1]?.length ?? 0))
}

export function appendToJournal (piece: Piece, batch: Batch, keyCount: number, someoneIsAway: boolean, records: RecordWrite[]): void {
  const { seq, size, keys } = batch
  if (someoneIsAway) slimLastEntry(piece, records)
  const bytes = addToJournal(piece, batch.watchMs > 0 ? batch : { ...batch, values: null }, records, keyCount)
  piece.lastEntry = { seq, size, keys, bytes }
  const fits = piece.noted.keys <= MAX_JOURNAL_KEYS && piece.noted.bytes <= MAX_JOURNAL_BYTES
  if (someoneIsAway && fits) return
  // A long journal goes over several batches.
  const keptFrom = Math.min(seq - 1, piece.journalFrom + STEP_KEYS)
  for (; piece.journalFrom < keptFrom; piece.journalFrom++) records.push([nameOf(piece, piece.journalFrom), null])
  if (keptFrom === seq - 1) piece.noted = { keys: 0, bytes: 0 }
}

export function eraseJournal (piece: Piece, records: RecordWrite[]): void {
  for (let seq = piece.journalFrom; seq <= piece.seq; seq++) records.push([nameOf(piece, seq), null])
  piece.noted = { keys: 0, bytes: 0 }
  piece.lastEntry = undefined
}

/** The journal's entries from batch `from` on, in no order. */
export async function readJournal ({ store, life }: Context, piece: Piece, from: number): Promise<JournalEntry[]> {
  await save(store)
  const stored = await store.records(from === piece.seq ? nameOf(piece, from) : prefixOf(piece))
  const entries: JournalEntry[] = []
  for (const part of partsOf(stored, STEP_KEYS, ([, text]) => text.length)) {
    if (entries.length > 0) await life.nextTurn()
    for (const [name, text] of part) entries.push(parseRecord(JournalEntryShape, name, text))
  }
  return entries.filter(entry => entry.seq >= from)
}

/** The piece's last batch once more, if that is batch `seq`. */
export async function lastBatch (context: Context, piece: Piece, seq: number): Promise<Batch | undefined> {
  const entry = (await readJournal(context, piece, seq)).find(entry => entry.seq === seq)
  if (entry === undefined || piece.seq !== seq) return undefined
  return { ...entry, values: entry.values ?? pack(unpackKeys(entry.keys).map(key => context.store.get(key))) }
}
