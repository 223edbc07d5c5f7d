import { HISTORY_BYTES, HISTORY_MS } from '../../../limits.js'
import type { Bytes } from '../../../model/keys/bytes.js'
import { unpackKeys, unpackValues } from '../../../model/keys/packed.js'
import { contains, covers, intersect, overlaps, type Range } from '../../../model/keys/range.js'
import type { PackedHistory } from '../../../model/protocol/batch.js'

type Floor = PackedHistory['floors'][number]
export type HistoryEntry = PackedHistory['entries'][number]
/** `at` is when this peer got the entry. */
type Timed = HistoryEntry & { at: number }

const ENTRY_OVERHEAD_BYTES = 200
const UNPACKED_BYTES = HISTORY_BYTES / 8
const sizeOf = (entry: HistoryEntry): number =>
  ENTRY_OVERHEAD_BYTES + entry.keys.length + (entry.values?.length ?? 0)

function untimed({ low, high, seq, keys, values, fenced, restamped, lapses }: Timed): HistoryEntry {
  return { low, high, seq, keys, values, fenced, restamped, lapses }
}

/**
 * The recent batches of a span, in memory. The number of a key's batches rises through every split
 * and merge, so "after batch n" keeps its meaning for that key. An entry counts only within its own
 * bounds.
 */
export class History {
  /** For each part of the span, the batch after which nothing is missing. */
  #floors: Floor[]
  /** By `seq`, from `#first` on. Dropping one raises the floors of its range to its `seq`. */
  #entries: Timed[]
  #first = 0
  /** The size of the entries from `#first` on. */
  #bytes: number
  /** The keys of the entries that were asked for last: most transactions ask for the same few. */
  readonly #unpacked = new Map<HistoryEntry, Set<Bytes>>()
  #unpackedBytes = 0

  private constructor(floors: Floor[], entries: Timed[]) {
    this.#floors = floors
    this.#entries = entries
    this.#bytes = entries.reduce((bytes, entry) => bytes + sizeOf(entry), 0)
  }

  static startingAt({ low, high }: Range, seq: number): History {
    return new History([{ low, high, seq: Math.max(0, seq) }], [])
  }

  static unpack({ floors, entries }: PackedHistory, now: number): History {
    return new History(
      floors,
      entries.map(entry => ({ ...entry, at: now }))
    )
  }

  /** The history of a span that was cut or merged from those of `parents`. */
  static inherit(parents: History[], { low, high }: Range, seq: number, now: number): History {
    const range = { low, high }
    const clip = <T extends Range>(items: T[]): T[] =>
      items
        .filter(item => overlaps(item, range))
        .map(item => ({ ...item, ...intersect(item, range) }))
    const entries = clip(parents.flatMap(parent => parent.#entries.slice(parent.#first)))
    entries.sort((a, b) => a.seq - b.seq)
    const history = new History(clip(parents.flatMap(parent => parent.#floors)), entries)
    // Once this entry is dropped, the parents' floors become one.
    history.add({ low, high, seq, keys: '', values: '', fenced: [] }, now)
    return history
  }

  /** The batch after which nothing is missing anywhere in the span. */
  get floor(): number {
    return Math.max(...this.#floors.map(floor => floor.seq))
  }

  pack(): PackedHistory {
    return {
      floors: this.#floors,
      entries: this.#entries.slice(this.#first).map(untimed)
    }
  }

  add(
    { low, high, seq, keys, values, fenced, restamped, lapses }: HistoryEntry,
    now: number,
    mostBytes = HISTORY_BYTES
  ): void {
    const entry = { low, high, seq, keys, values, fenced, restamped, lapses, at: now }
    this.#entries.push(entry)
    this.#bytes += sizeOf(entry)
    this.trim(now, mostBytes)
  }

  trim(now: number, mostBytes = HISTORY_BYTES): void {
    while (this.#first < this.#entries.length) {
      const entry = this.#entries[this.#first]
      // However large they are, the last two stay: a watch cannot have read the one that is in
      // flight.
      const fits = this.#bytes <= mostBytes || this.#entries.length - this.#first <= 2
      if (fits && now - entry.at < HISTORY_MS) break
      this.#bytes -= sizeOf(entry)
      this.#entries[this.#first++] = { ...entry, keys: '', values: null }
      this.#raiseFloors(entry)
    }
    if (this.#first * 2 > this.#entries.length) {
      this.#entries = this.#entries.slice(this.#first)
      this.#first = 0
    }
  }

  #raiseFloors({ low, high, seq }: HistoryEntry): void {
    const range = { low, high }
    if (this.#floors.every(floor => floor.seq <= seq && covers(range, floor))) {
      this.#floors = [{ low, high, seq }]
      return
    }
    this.#floors = this.#floors.map(floor =>
      overlaps(floor, range) && floor.seq < seq ? { ...floor, seq } : floor
    )
  }

  /** Whether every change to `range` after batch `seq` is still here. */
  reaches(range: Range, seq: number): boolean {
    return this.#floors.every(floor => floor.seq <= seq || !overlaps(floor, range))
  }

  keysOf(entry: HistoryEntry): ReadonlySet<Bytes> {
    let keys = this.#unpacked.get(entry)
    if (keys !== undefined) return keys
    if (this.#unpackedBytes > UNPACKED_BYTES) {
      this.#unpacked.clear()
      this.#unpackedBytes = 0
    }
    keys = new Set(unpackKeys(entry.keys))
    this.#unpacked.set(entry, keys)
    this.#unpackedBytes += sizeOf(entry)
    return keys
  }

  /** The entries after batch `seq`, oldest first. */
  after(seq: number): HistoryEntry[] {
    let from = this.#entries.length
    while (from > this.#first && this.#entries[from - 1].seq > seq) from--
    return this.#entries.slice(from)
  }
}

/** The changes of an entry that lie in `range`. A value is undefined if it was not kept. */
export function* writesOf(
  entry: HistoryEntry,
  range: Range
): Generator<[Bytes, Bytes | null | undefined]> {
  if (!overlaps(entry, range)) return
  const within = intersect(entry, range)
  const values = entry.values === null ? undefined : unpackValues(entry.values)
  for (const [i, key] of unpackKeys(entry.keys).entries()) {
    if (i >= (entry.restamped ?? 0) && contains(within, key)) yield [key, values?.[i]]
  }
}
