// A replica's journal has its last two batches, to align the holders with. While a holder is away
// it has the keys of all since then, to tell that one what it missed.
import { MAX_JOURNAL_BYTES, MAX_JOURNAL_KEYS, STEP_KEYS } from '../../../limits.js'
import { countKeys, pack, unpackKeys } from '../../../model/keys/packed.js'
import type { Batch, JournalEntry } from '../../../model/protocol/batch.js'
import { partsOf } from '../../../model/protocol/parts.js'
import type { RecordWrite } from '../../runtime/store.js'
import type { Context } from '../context.js'
import { save } from '../records.js'
import { packEntry, parseEntry } from './journal-record.js'
import type { Replica } from './replica.js'

const prefixOf = (replica: Replica): string => `journal/${replica.id}/`
const nameOf = (replica: Replica, seq: number): string => `${prefixOf(replica)}${seq}.`

/** Each batch costs at least as much as this many keys. */
const BATCH_WEIGHT = 2
/**
 * An entry is written again without its values and transaction records only if that saves this
 * much.
 */
const WORTH_SAVING_BYTES = 1024

/** Returns the bytes that the entry takes. */
export function addToJournal(
  replica: Replica,
  entry: JournalEntry,
  records: RecordWrite[],
  keyCount = countKeys(entry.keys)
): number {
  const text = packEntry(entry)
  const bytes = text.length
  records.push([nameOf(replica, entry.seq), text])
  replica.noted = {
    keys: replica.noted.keys + keyCount + BATCH_WEIGHT,
    bytes: replica.noted.bytes + bytes
  }
  return bytes
}

/**
 * Only the last batch is ever sent again. Of the one before it, the keys are all that is needed.
 */
function slimLastEntry(replica: Replica, records: RecordWrite[]): void {
  const last = replica.lastEntry
  if (last === undefined || last.bytes - last.keys.length < WORTH_SAVING_BYTES) return
  const { seq, size, keys } = last
  const slim = packEntry({
    seq,
    size,
    keys,
    values: null,
    // The stored name of a batch's transaction records.
    marks: [],
    receipts: [],
    fenced: [],
    watchMs: 0
  })
  records.push([nameOf(replica, seq), slim])
  replica.noted.bytes = Math.max(0, replica.noted.bytes - last.bytes + slim.length)
}

/**
 * Adds the replica's newest batch, and drops the entries that nobody needs. If the journal outgrows
 * its limits it is cut short all the same, and a holder that is away gets a whole new copy.
 */
export function appendToJournal(
  replica: Replica,
  batch: Batch,
  keyCount: number,
  someoneIsAway: boolean,
  records: RecordWrite[]
): void {
  const { seq, size, keys } = batch
  if (someoneIsAway) slimLastEntry(replica, records)
  const entry = batch.watchMs > 0 ? batch : { ...batch, values: null }
  const bytes = addToJournal(replica, entry, records, keyCount)
  replica.lastEntry = { seq, size, keys, bytes }
  const fits = replica.noted.keys <= MAX_JOURNAL_KEYS && replica.noted.bytes <= MAX_JOURNAL_BYTES
  if (someoneIsAway && fits) return
  // A long journal goes over several batches.
  const keptFrom = Math.min(seq - 1, replica.journalFrom + STEP_KEYS)
  for (; replica.journalFrom < keptFrom; replica.journalFrom++) {
    records.push([nameOf(replica, replica.journalFrom), null])
  }
  if (keptFrom === seq - 1) replica.noted = { keys: 0, bytes: 0 }
}

export function eraseJournal(replica: Replica, records: RecordWrite[]): void {
  for (let seq = replica.journalFrom; seq <= replica.seq; seq++) {
    records.push([nameOf(replica, seq), null])
  }
  replica.noted = { keys: 0, bytes: 0 }
  replica.lastEntry = undefined
}

/** The journal's entries from batch `from` on, in no order. */
export async function readJournal(
  { store, life }: Context,
  replica: Replica,
  from: number
): Promise<JournalEntry[]> {
  await save(store)
  const prefix = from === replica.seq ? nameOf(replica, from) : prefixOf(replica)
  const stored = await store.records(prefix)
  const entries: JournalEntry[] = []
  for (const part of partsOf(stored, STEP_KEYS, ([, text]) => text.length)) {
    if (entries.length > 0) await life.nextTurn()
    for (const [name, text] of part) entries.push(parseEntry(name, text))
  }
  return entries.filter(entry => entry.seq >= from)
}

/** The replica's last batch once more, if that is batch `seq`. */
export async function lastBatch(
  context: Context,
  replica: Replica,
  seq: number
): Promise<Batch | undefined> {
  const entry = (await readJournal(context, replica, seq)).find(entry => entry.seq === seq)
  if (entry === undefined || replica.seq !== seq) return undefined
  return {
    ...entry,
    values: entry.values ?? pack(unpackKeys(entry.keys).map(key => context.store.get(key)))
  }
}
