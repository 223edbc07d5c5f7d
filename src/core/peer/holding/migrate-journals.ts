// Up to directory format 2, each replica had a journal of its own in place of the log.
import * as v from 'valibot'
import { Count } from '../../../model/layout/shapes.js'
import { batchFields, Keys } from '../../../model/protocol/batch.js'
import { NO_WRITES, type RecordWrite, type Store } from '../../runtime/store.js'
import type { LogRecords } from '../log/log-records.js'
import { Log } from '../log/log.js'
import { damagedRecord, parseRecord, readRecords, record } from '../records.js'
import { remainsOf } from './last-batch.js'
import { REPLICA_PREFIX, type ReplicaRecord, ReplicaShape } from './replica-record.js'

/** The journal has every batch after `journalFrom`, and that one too unless all holders have it. */
const OldShape = v.object({ ...v.omit(ReplicaShape, ['floors']).entries, journalFrom: Count })
/** Its values are not read. They were for watches, and none outlasts an upgrade. */
const EntryShape = v.object({
  ...batchFields,
  keys: Keys,
  /** Its transaction records, each after its id. */
  marks: v.array(v.tuple([v.string(), v.unknown()]))
})
type Entry = v.InferOutput<typeof EntryShape>

/** Version 1 is a record like any other. In version 2 the keys follow the JSON, after a line. */
function parseEntry(name: string, text: string): Entry {
  if (!text.startsWith('2{')) return parseRecord(EntryShape, name, text)
  const end = text.indexOf('\n')
  try {
    const rest = JSON.parse(text.slice(1, Math.max(0, end))) as object
    return v.parse(EntryShape, { ...rest, keys: text.slice(end + 1) })
  } catch (cause) {
    throw damagedRecord(name, cause)
  }
}

/** Each replica is migrated in one atomic write, so a kill leaves it in one format or the other. */
export async function migrateJournals(store: Store, logRecords: LogRecords): Promise<boolean> {
  const all = await readRecords(store, REPLICA_PREFIX, v.union([ReplicaShape, OldShape]))
  const olds = all.flatMap(([, stored]) => ('journalFrom' in stored ? [stored] : []))
  for (const [, stored] of all) {
    if ('floors' in stored) for (const { from } of stored.floors) logRecords.skipTo(from)
  }
  for (const { journalFrom, ...old } of olds) {
    const journal = await store.records(`journal/${old.id}/`)
    const records: RecordWrite[] = journal.map(([name]) => [name, null])
    // The size of such a one did not follow the keys that it was sent, so it is counted again. Its
    // log is to have only what it is not sure of, which is its last batch.
    const isRetired = old.role === 'retired'
    const from = Math.max(journalFrom, isRetired ? old.seq : 0)
    const entries = journal
      .map(([name, text]) => parseEntry(name, text))
      .filter(({ seq }) => seq >= from && seq <= old.seq)
      .sort((a, b) => a.seq - b.seq)
    const { low, high } = old
    const floors = [{ low, high, seq: entries.at(0)?.seq === from ? from - 1 : from }]
    const packed = {
      floors,
      entries: entries.map(entry => ({ ...entry, low, high, values: null }))
    }
    const last = isRetired ? undefined : entries.find(({ seq }) => seq === old.seq)
    const txnRecords = last?.marks.map(([id]) => id) ?? []
    const migrated: ReplicaRecord = {
      ...old,
      counted: old.counted && !isRetired,
      floors: [...Log.unpack(logRecords, packed, 0, records).floors],
      last: last && remainsOf(last, txnRecords, undefined)
    }
    await store.write(NO_WRITES, [...records, record(REPLICA_PREFIX + old.id, migrated)])
  }
  return olds.length > 0
}
