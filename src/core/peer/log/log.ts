// "What has changed here since batch n?" has one answer: the log. A watch, a transaction's check, a
// transfer and a returning copy are all readers of it, each at a batch of its own. Whoever is
// behind its start begins again.
import { LOG_BYTES, LOG_MS, MAX_LOG_FLOORS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys } from '../../../model/keys/packed.js'
import { intersect, overlaps, type Range, uncovered } from '../../../model/keys/range.js'
import { partsOf } from '../../../model/protocol/parts.js'
import {
  floorOf,
  type LogEntry,
  type PackedLog,
  reaches,
  type Witness
} from '../../../model/protocol/log.js'
import type { RecordWrite } from '../../runtime/store.js'
import { atLeast, clipped, joined, raised, type StoredFloor, visibleParts } from './floors.js'
import type { LogRecords, Place, StoredEntry } from './log-records.js'

/** `at` is when this peer got the entry. */
type Kept = LogEntry & { at: number; place: Place }

/** How much is kept, besides what a cursor has yet to read. */
export interface Retention {
  bytes: number
  ms: number
  /** Older entries stay too, while the floors are few: those are stored with every batch. */
  isLasting?: boolean
}

/** A reader that has had the batches up to `seq`. The later ones stay until it is closed. */
export interface Cursor {
  seq: number
  close: () => void
}

const ENTRY_OVERHEAD_BYTES = 200
const UNPACKED_BYTES = LOG_BYTES / 8
/** A copy may lack the last batch, or have had another in its place, and no watch has read it. */
const FEWEST_ENTRIES = 2

export const bytesOfEntry = ({ keys }: { keys: string }): number =>
  ENTRY_OVERHEAD_BYTES + keys.length

function entryOf(entry: LogEntry): LogEntry {
  const { low, high, seq, keys, values, fenced, mark, restamped, lapses } = entry
  return { low, high, seq, keys, values, fenced, mark, restamped, lapses }
}

/**
 * What one replica sees of the peer's log. The number of a key's batches rises through every split
 * and merge, so "after batch n" keeps its meaning for that key. An entry counts only within its own
 * bounds. The keys are on disk too; the values of the latest are in memory, for watches.
 */
export class Log {
  readonly #records: LogRecords
  /** For each part of the span, the batch after which nothing is missing. */
  #floors: StoredFloor[]
  /** By `seq`, from `#first` on. Dropping one raises the floors of its range to its `seq`. */
  #entries: Kept[] = []
  #first = 0
  #bytes = 0
  /** No entry before this one has values. */
  #firstWithValues = 0
  #valueBytes = 0
  readonly #cursors = new Set<Cursor>()
  /** The keys of the entries that were asked for last: most readers ask for the same few. */
  readonly #unpacked = new Map<LogEntry, Set<Bytes>>()
  #unpackedBytes = 0

  private constructor(records: LogRecords, floors: StoredFloor[], entries: Kept[] = []) {
    this.#records = records
    this.#floors = joined(floors)
    for (const entry of entries.sort((a, b) => a.seq - b.seq)) this.#push(entry)
  }

  static startingAt(records: LogRecords, { low, high }: Range, seq: number): Log {
    return new Log(records, [{ low, high, seq: Math.max(0, seq), from: records.next }])
  }

  /** After a restart. `stored` has the entries of all of the peer's replicas. */
  static restore(
    records: LogRecords,
    floors: StoredFloor[],
    stored: StoredEntry[],
    at: number
  ): Log {
    for (const { from } of floors) records.skipTo(from)
    const entries = stored.flatMap(({ entry, place }) =>
      visibleParts(floors, entry, place.position).map(part => keptAs(entry, part, at, place))
    )
    return new Log(records, floors, entries)
  }

  /** Stores a log that has come from another peer. */
  static unpack(records: LogRecords, packed: PackedLog, at: number, writes: RecordWrite[]): Log {
    const floors = packed.floors.map(floor => ({ ...floor, from: records.next }))
    const entries = [...partsOf(packed.entries, Infinity, bytesOfEntry)].flatMap(part => {
      const place = records.add(part, writes)
      return part.map(entry => keptAs(entry, entry, at, place))
    })
    return new Log(records, floors, entries)
  }

  /** The log of a span cut or merged from `parents`, each as far as it is `after` a batch. */
  static inherit(
    records: LogRecords,
    parents: Array<{ log: Log; after: number }>,
    range: Range
  ): Log {
    const entries = parents
      .flatMap(({ log, after }) => log.#after(after))
      .filter(entry => overlaps(entry, range))
      .map(entry => keptAs(entry, intersect(entry, range), entry.at, entry.place))
    const floors = parents.flatMap(({ log, after }) => clipped(atLeast(log.#floors, after), range))
    return new Log(records, floors, entries)
  }

  get floors(): readonly StoredFloor[] {
    return this.#floors
  }

  get last(): LogEntry | undefined {
    return this.#first < this.#entries.length ? this.#entries.at(-1) : undefined
  }

  /** The bytes of the values that it has. */
  get valueBytes(): number {
    return this.#valueBytes
  }

  /** Whether every change to `range` after batch `seq` is still here. */
  reaches(range: Range, seq: number): boolean {
    return reaches(this.#floors, range, seq)
  }

  /** Names batch `seq`, which has to be of this span, unless that was made without a mark. */
  witnessAt(seq: number): Witness | undefined {
    const entry = this.#after(seq - 1).at(0)
    return entry?.seq === seq && entry.mark !== undefined ? { seq, mark: entry.mark } : undefined
  }

  /** Whether that batch is part of the history of all of `range`. */
  has(range: Range, { seq, mark }: Witness): boolean {
    const same = this.#after(seq - 1).filter(entry => entry.seq === seq && entry.mark === mark)
    return uncovered(range, same).length === 0
  }

  /** The entries after batch `seq`, oldest first. */
  after(seq: number): LogEntry[] {
    return this.#after(seq)
  }

  #after(seq: number): Kept[] {
    let from = this.#entries.length
    while (from > this.#first && this.#entries[from - 1].seq > seq) from--
    return this.#entries.slice(from)
  }

  keysOf(entry: LogEntry): ReadonlySet<Bytes> {
    let keys = this.#unpacked.get(entry)
    if (keys !== undefined) return keys
    if (this.#unpackedBytes > UNPACKED_BYTES) {
      this.#unpacked.clear()
      this.#unpackedBytes = 0
    }
    keys = new Set(unpackKeys(entry.keys))
    this.#unpacked.set(entry, keys)
    this.#unpackedBytes += bytesOfEntry(entry)
    return keys
  }

  cursorAt(seq: number): Cursor {
    const cursor: Cursor = { seq, close: () => void this.#cursors.delete(cursor) }
    this.#cursors.add(cursor)
    return cursor
  }

  /** What it has after batch `seq`. */
  pack(seq = -1): PackedLog {
    const floors = atLeast(this.#floors, seq).map(floorOf)
    return { floors, entries: this.after(seq).map(entryOf) }
  }

  append(entry: LogEntry, now: number, writes: RecordWrite[]): void {
    this.#push(keptAs(entry, entry, now, this.#records.add([entry], writes)))
  }

  /** A restart loses the values, which another holder may have kept. */
  takeValuesFrom({ entries }: PackedLog): void {
    const theirs = new Map(entries.map(entry => [`${entry.seq} ${entry.keys}`, entry.values]))
    this.#firstWithValues = this.#first
    for (const entry of this.#entries.slice(this.#first)) {
      if (entry.values !== null) continue
      entry.values = theirs.get(`${entry.seq} ${entry.keys}`) ?? null
      this.#valueBytes += entry.values?.length ?? 0
    }
  }

  /** Whether `trim` is long overdue, as it is once the writes have stopped. */
  isStale(now: number, retention: Retention): boolean {
    const ms = this.#msOf(retention)
    const oldest = this.#entries.at(this.#first)
    return oldest !== undefined && this.#mayDrop(oldest) && now - oldest.at > 2 * ms
  }

  /** The replica has to be saved in the same turn. */
  trim(now: number, retention: Retention): void {
    const isDue = ({ at }: Kept): boolean =>
      this.#bytes > retention.bytes || now - at >= this.#msOf(retention)
    this.trimValues(now)
    this.#dropWhile(entry => this.#mayDrop(entry) && isDue(entry))
  }

  #msOf({ ms, isLasting }: Retention): number {
    return isLasting === true && this.#floors.length <= MAX_LOG_FLOORS ? Infinity : ms
  }

  trimValues(now: number): void {
    for (; this.#valueBytes > 0; this.#firstWithValues++) {
      const entry = this.#entries[this.#firstWithValues]
      const isLatest = this.#entries.length - this.#firstWithValues <= FEWEST_ENTRIES
      if ((isLatest || this.#valueBytes <= LOG_BYTES) && now - entry.at < LOG_MS) return
      this.#dropValues(entry)
    }
  }

  /** Drops the entries up to batch `seq`. The replica has to be saved in the same turn. */
  startAfter(seq: number): void {
    this.#dropWhile(entry => entry.seq <= seq)
    this.#floors = atLeast(this.#floors, seq)
  }

  /** Gives up its entries. The replica has to be saved, or erased, in the same turn. */
  close(): void {
    this.#dropWhile(() => true)
  }

  #push(entry: Kept): void {
    entry.place.users++
    this.#entries.push(entry)
    this.#bytes += bytesOfEntry(entry)
    this.#valueBytes += entry.values?.length ?? 0
  }

  #mayDrop({ seq }: Kept): boolean {
    if (this.#entries.length - this.#first <= FEWEST_ENTRIES) return false
    for (const cursor of this.#cursors) if (cursor.seq < seq) return false
    return true
  }

  #dropValues(entry: Kept): void {
    this.#valueBytes -= entry.values?.length ?? 0
    entry.values = null
  }

  #dropWhile(isDue: (entry: Kept) => boolean): void {
    while (this.#first < this.#entries.length && isDue(this.#entries[this.#first])) {
      const entry = this.#entries[this.#first]
      this.#dropValues(entry)
      this.#bytes -= bytesOfEntry(entry)
      this.#floors = raised(this.#floors, entry)
      this.#records.release(entry.place)
      this.#entries[this.#first++] = { ...entry, keys: '' }
    }
    this.#firstWithValues = Math.max(this.#firstWithValues, this.#first)
    if (this.#first * 2 <= this.#entries.length) return
    this.#entries = this.#entries.slice(this.#first)
    this.#firstWithValues -= this.#first
    this.#first = 0
  }
}

function keptAs(entry: LogEntry, { low, high }: Range, at: number, place: Place): Kept {
  const { seq, keys, values, fenced, mark, restamped, lapses } = entry
  return { low, high, seq, keys, values, fenced, mark, restamped, lapses, at, place }
}
