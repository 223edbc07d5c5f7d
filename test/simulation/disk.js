import { Unreadable } from '../../dist/errors.js'
import { contains, only } from '../../dist/model/keys/range.js'

/** A disk that keeps what was synced through a crash, and any first part of the rest. */
export class Disk {
  data = new Map()
  records = new Map()
  syncMs = 2
  /** The process whose writes fail. */
  brokenFor
  /** Whether a read of a range of keys fails now. Without a range, it is a read of records. */
  isUnreadable = () => false
  /** Pages may end early, so that small data takes many. */
  shortPages = true
  pagedKeys = 0
  /** No sync ends before this time, and until the next one does, a crash loses all that waits. */
  stalledUntil = 0
  freeBytes = () => 2 ** 40
  /** These two see each record: as it is written, and once no crash can take it back. */
  onRecord = () => {}
  onSynced = () => {}
  /** The same for each entry that is put. */
  onStored = () => {}
  #world
  #sorted
  /** Writes that are not yet synced, oldest first. */
  #pending = []

  constructor(world) {
    this.#world = world
  }

  get keys() {
    return (this.#sorted ??= [...this.data.keys()].sort())
  }

  #set(map, key, value) {
    if (map === this.data && map.has(key) === (value === null || value === undefined))
      this.#sorted = undefined
    if (value === null || value === undefined) map.delete(key)
    else map.set(key, value)
  }

  #show(write) {
    write.undo ??= write.changes.map(([map, key, value]) => {
      const old = map.get(key)
      this.#set(map, key, value)
      return [map, key, old]
    })
  }

  #keep(write) {
    this.#show(write)
    for (const [name, text] of write.records) this.onSynced(name, text)
    for (const [map, key, value] of write.changes) {
      if (map === this.data && value !== null) this.onStored(key, value)
    }
  }

  crash() {
    const kept = this.stalledUntil > 0 ? 0 : this.#world.random.int(this.#pending.length + 1)
    this.stalledUntil = 0
    for (const write of this.#pending.slice(kept).reverse())
      for (const change of write.undo?.reverse() ?? []) this.#set(...change)
    for (const write of this.#pending.slice(0, kept)) this.#keep(write)
    this.#pending = []
  }

  /** A backup: what a crash would be sure to leave. */
  copy() {
    const copy = new Disk(this.#world)
    copy.data = new Map(this.data)
    copy.records = new Map(this.records)
    for (const write of this.#pending.toReversed()) {
      for (const [map, key, old] of write.undo?.toReversed() ?? [])
        copy.#set(map === this.data ? copy.data : copy.records, key, old)
    }
    return copy
  }

  #page(range, { reverse, limit }, from = this) {
    const { random } = this.#world
    const all = from.keys.filter(key => contains(range, key))
    if (reverse) all.reverse()
    const keys = all.slice(
      0,
      this.shortPages && random.chance(0.5) ? Math.min(limit, 1 + random.int(30)) : limit
    )
    this.pagedKeys += keys.length
    return {
      keys,
      values: keys.map(key => from.data.get(key)),
      more: keys.length < all.length || keys.length === limit
    }
  }

  /** The `Store` of one process. */
  open(process) {
    const { random } = this.#world
    const failure = () => new Unreadable('EMFILE: too many open files.')
    const later = (result, range) => {
      const fails = this.isUnreadable(range, process)
      return new Promise((resolve, reject) =>
        process.after(random.between(0.05, 1), () => (fails ? reject(failure()) : resolve(result)))
      )
    }
    const get = (data, key) => {
      if (this.isUnreadable(only(key), process)) throw failure()
      return data.get(key)
    }
    const sync = () =>
      process.after(this.syncMs * random.between(0.3, 1.7), () => {
        const stalledMs = this.stalledUntil - this.#world.now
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
        let pinned = { keys: this.keys, data: new Map(this.data) }
        return {
          get: key => get(pinned.data, key),
          page: (range, options) => later(this.#page(range, options, pinned), range),
          release() {
            pinned = null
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
          const write = {
            changes: [
              ...keys.map((key, i) => [this.data, key, values[i]]),
              ...records.map(([name, text]) => [this.records, name, text])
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
