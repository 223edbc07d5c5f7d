// The log on disk. It belongs to the peer, not to a span: its records are numbered as they are
// written, so a split or a merge rewrites none of them. They have the keys of each batch. Values
// are in the store, and receipts and intents have records of their own.
import * as v from 'valibot'
import { Count } from '../../../model/layout/shapes.js'
import { type LogEntry, LogEntryShape } from '../../../model/protocol/log.js'
import type { RecordWrite, Store } from '../../runtime/store.js'
import { parseRecordWithTail, recordWithTail } from '../records.js'

const PREFIX = 'log/'
const POSITION_DIGITS = 10

const nameAt = (position: number): string =>
  PREFIX + position.toString(36).padStart(POSITION_DIGITS, '0')

/** One record. It is deleted once the last replica has dropped its entries. */
export interface Place {
  readonly position: number
  users: number
}

export interface StoredEntry {
  entry: LogEntry
  place: Place
}

const HeadsShape = v.array(
  v.object({ ...v.omit(LogEntryShape, ['keys', 'values']).entries, keysLength: Count })
)

export function packEntries(name: string, entries: readonly LogEntry[]): RecordWrite {
  const heads = entries.map(({ low, high, seq, keys, fenced, mark, restamped, lapses }) => {
    return { low, high, seq, keysLength: keys.length, fenced, mark, restamped, lapses }
  })
  return recordWithTail(name, heads, entries.map(entry => entry.keys).join(''))
}

export function parseEntries(name: string, text: string): LogEntry[] {
  const [heads, tail] = parseRecordWithTail(HeadsShape, name, text)
  let at = 0
  return heads.map(({ keysLength, ...head }) => {
    return { ...head, keys: tail.slice(at, (at += keysLength)), values: null }
  })
}

export class LogRecords {
  #next = 0
  /** The positions of the records that nobody uses, and that are yet to be deleted. */
  #unused: number[] = []

  /** All the entries, oldest first. The records count as used until `release` says otherwise. */
  async load(store: Store): Promise<{ entries: StoredEntry[]; places: Place[] }> {
    const stored = (await store.records(PREFIX)).sort(([a], [b]) => (a < b ? -1 : 1))
    const places = stored.map(([name]) => {
      return { position: parseInt(name.slice(PREFIX.length), 36), users: 1 }
    })
    const entries = stored.flatMap(([name, text], i) =>
      parseEntries(name, text).map(entry => ({ entry, place: places[i] }))
    )
    this.skipTo((places.at(-1)?.position ?? -1) + 1)
    return { entries, places }
  }

  /** The position of the next record. */
  get next(): number {
    return this.#next
  }

  skipTo(position: number): void {
    this.#next = Math.max(this.#next, position)
  }

  add(entries: readonly LogEntry[], records: RecordWrite[]): Place {
    records.push(packEntries(nameAt(this.#next), entries))
    return { position: this.#next++, users: 0 }
  }

  /** The replica that lets go has to be saved in the same turn, or its floors would lie. */
  release(place: Place): void {
    if (--place.users === 0) this.#unused.push(place.position)
  }

  deleteUnused(most: number, records: RecordWrite[]): void {
    for (const position of this.#unused.splice(-most)) records.push([nameAt(position), null])
  }
}
