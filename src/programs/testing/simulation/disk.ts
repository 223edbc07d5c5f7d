import type { Page, PageOptions, RecordWrite, Store } from '../../../core/runtime/store.js'
import { assert, UnreadableDisk } from '../../../errors.js'
import { contains, only, type Range } from '../../../model/keys/range.js'
import type { Process } from './process.js'
import type { World } from './world.js'

export const SYNC_MS = 2
const HUNG_LOOK_MS = 100

type Table = Map<string, string>
type Change = [table: Table, key: string, value: string | null | undefined]

interface PendingWrite {
  changes: Change[]
  records: readonly RecordWrite[]
  resolve: () => void
  /** Set once reads see the write. */
  undo?: Change[]
}

interface Contents {
  keys: readonly string[]
  data: Table
}

/** How many of the sorted `keys` come before `bound`. */
function rankOf(keys: readonly string[], bound: string): number {
  let [low, high] = [0, keys.length]
  while (low < high) {
    const middle = (low + high) >> 1
    if (keys[middle] < bound) low = middle + 1
    else high = middle
  }
  return low
}

/** A disk that keeps what was synced through a crash, and any first part of the rest. */
export class Disk {
  data: Table = new Map()
  records: Table = new Map()
  /** Those of the mesh, as its peer last saved them. */
  secrets: readonly string[] | undefined
  syncMs = SYNC_MS
  /** No sync ends while this is set. */
  isHung = false
  /** The process whose writes fail. */
  brokenFor: Process | undefined
  /** Whether a read of a range of keys fails now. Without a range, it is a read of records. */
  isUnreadable: (range: Range | undefined, reader: Process) => boolean = () => false
  /** Pages may end early, so that small data takes many. */
  shortPages = true
  pagedKeys = 0
  /** No sync ends before this time, and until the next one does, a crash loses all that waits. */
  stalledUntil = 0
  freeBytes = (): number => 2 ** 40
  /** These two see each record: as it is written, and once no crash can take it back. */
  onRecord: (name: string, text: string | null) => void = () => {}
  onSynced: (name: string, text: string | null) => void = () => {}
  /** The same for each entry that is put. */
  onStored: (key: string, value: string) => void = () => {}
  readonly #world: World
  #sorted: string[] | undefined
  /** Writes that are not yet synced, oldest first. */
  #pending: PendingWrite[] = []

  constructor(world: World) {
    this.#world = world
  }

  get keys(): readonly string[] {
    return (this.#sorted ??= [...this.data.keys()].sort())
  }

  #set(...[map, key, value]: Change): void {
    if (map === this.data && map.has(key) === (value === null || value === undefined))
      this.#sorted = undefined
    if (value === null || value === undefined) map.delete(key)
    else map.set(key, value)
  }

  /** Changes an entry behind the peer's back. */
  tamper(key: string, value: string | undefined): void {
    this.#set(this.data, key, value)
  }

  #show(write: PendingWrite): void {
    write.undo ??= write.changes.map(([map, key, value]): Change => {
      const old = map.get(key)
      this.#set(map, key, value)
      return [map, key, old]
    })
  }

  #keep(write: PendingWrite): void {
    this.#show(write)
    for (const [name, text] of write.records) this.onSynced(name, text)
    for (const [map, key, value] of write.changes) {
      if (map === this.data && typeof value === 'string') this.onStored(key, value)
    }
  }

  crash(): void {
    const kept = this.stalledUntil > 0 ? 0 : this.#world.random.int(this.#pending.length + 1)
    this.stalledUntil = 0
    for (const write of this.#pending.slice(kept).reverse())
      for (const change of write.undo?.reverse() ?? []) this.#set(...change)
    for (const write of this.#pending.slice(0, kept)) this.#keep(write)
    this.#pending = []
  }

  /** A backup: what a crash would be sure to leave. */
  copy(): Disk {
    const copy = new Disk(this.#world)
    copy.data = new Map(this.data)
    copy.records = new Map(this.records)
    for (const write of this.#pending.toReversed()) {
      for (const [map, key, old] of write.undo?.toReversed() ?? [])
        copy.#set(map === this.data ? copy.data : copy.records, key, old)
    }
    return copy
  }

  #page(range: Range, { reverse, limit }: PageOptions, from: Contents = this): Page {
    const { random } = this.#world
    const start = rankOf(from.keys, range.low)
    const end = range.high === null ? from.keys.length : rankOf(from.keys, range.high)
    const most = this.shortPages && random.chance(0.5) ? Math.min(limit, 1 + random.int(30)) : limit
    const keys = reverse
      ? from.keys.slice(Math.max(start, end - most), end).reverse()
      : from.keys.slice(start, Math.min(end, start + most))
    this.pagedKeys += keys.length
    return {
      keys,
      values: keys.map(key => from.data.get(key) as string),
      more: keys.length < end - start || keys.length === limit
    }
  }

  /** The `Store` of one process. */
  open(process: Process): Store {
    const { random } = this.#world
    const failure = () => new UnreadableDisk('EMFILE: too many open files.')
    const later = <T>(result: T, range?: Range): Promise<T> => {
      const fails = this.isUnreadable(range, process)
      return new Promise((resolve, reject) =>
        process.after(random.between(0.05, 1), () => (fails ? reject(failure()) : resolve(result)))
      )
    }
    const get = (data: Table, key: string): string | undefined => {
      if (this.isUnreadable(only(key), process)) throw failure()
      return data.get(key)
    }
    const sync = (): unknown =>
      process.after(this.syncMs * random.between(0.3, 1.7), () => {
        const stalledMs = this.isHung ? HUNG_LOOK_MS : this.stalledUntil - this.#world.now
        if (stalledMs > 0) return process.after(stalledMs, sync)
        this.stalledUntil = 0
        const synced = this.#pending.splice(0, 1 + random.int(this.#pending.length) + random.int(4))
        for (const write of synced) this.#keep(write)
        for (const write of synced) write.resolve()
        if (this.#pending.length > 0) sync()
      })
    return {
      get: key => get(this.data, key),
      page: (range, options) => later(this.#page(range, options), range),
      pin: () => {
        let pinned: Contents | undefined = { keys: this.keys, data: new Map(this.data) }
        const contents = (): Contents => {
          assert(pinned !== undefined, 'a pin is not read once it is released')
          return pinned
        }
        return {
          get: key => get(contents().data, key),
          page: (range, options) => later(this.#page(range, options, contents()), range),
          release() {
            pinned = undefined
          }
        }
      },
      records: prefix => later([...this.records].filter(([name]) => name.startsWith(prefix))),
      recordNames: (range, limit) => {
        const names = [...this.records.keys()].filter(name => contains(range, name)).sort()
        return later({ keys: names.slice(0, limit), more: names.length >= limit })
      },
      reclaim() {},
      reclaimRecords() {},
      freeBytes: () => this.freeBytes(),
      write: ({ keys, values }, records) =>
        new Promise((resolve, reject) => {
          if (!process.alive) return
          if (this.brokenFor === process) return reject(new Error('EIO: the disk is broken'))
          for (const [name, text] of records) this.onRecord(name, text)
          const write: PendingWrite = {
            changes: [
              ...keys.map((key, i): Change => [this.data, key, values[i]]),
              ...records.map(([name, text]): Change => [this.records, name, text])
            ],
            records,
            resolve
          }
          if (this.#pending.every(earlier => earlier.undo !== undefined) && random.chance(0.7))
            this.#show(write)
          if (this.#pending.push(write) === 1) sync()
        })
    }
  }
}
