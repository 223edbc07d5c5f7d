// A journal entry on disk. Its keys follow the JSON as they are: inside it, each byte below 0x20
// would take six, and tuples are full of those.
import * as v from 'valibot'
import { type JournalEntry, JournalEntryShape } from '../../../model/protocol/batch.js'
import { damagedRecord, parseRecord } from '../records.js'

const FORMAT = '2'

export function packEntry({ keys, ...rest }: JournalEntry): string {
  return `${FORMAT}${JSON.stringify(rest)}\n${keys}`
}

export function parseEntry(name: string, text: string): JournalEntry {
  if (!text.startsWith(`${FORMAT}{`)) return parseRecord(JournalEntryShape, name, text)
  // JSON has no line break of its own.
  const end = text.indexOf('\n')
  try {
    const rest = JSON.parse(text.slice(FORMAT.length, Math.max(0, end))) as object
    return v.parse(JournalEntryShape, { ...rest, keys: text.slice(end + 1) })
  } catch (cause) {
    throw damagedRecord(name, cause)
  }
}
