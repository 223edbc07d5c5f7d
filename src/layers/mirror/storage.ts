// Ordered text, in memory or in a Level database.
import type { Range } from '../../model/keys/range.js'
import { entriesIn, sortedMap } from '../../model/keys/sorted-map.js'
import type { LevelStore } from './api.js'
import { FIRST_READ, MOST_READ } from './limits.js'

/** A `null` deletes. */
export type Edit = [key: string, value: string | null]
export type Bounded = Range & { high: string }

export interface PageSize {
  keys: number
  bytes: number
}

export interface Page {
  entries: Array<[key: string, value: string]>
  /** False only if the range has nothing beyond. */
  more: boolean
}

export interface Storage {
  get: (keys: string[]) => Promise<Array<string | undefined>>
  /** It has an entry if the range does, and ends soon after it has the bytes of `size`. */
  page: (range: Bounded, size: PageSize, reverse?: boolean) => Promise<Page>
  /** Atomic. With `sync` it is on disk when this resolves, where the store can do that. */
  write: (edits: Edit[], sync?: boolean) => Promise<void>
}

export function inMemory(): Storage {
  const map = sortedMap<string>()
  return {
    get: keys => Promise.resolve(keys.map(key => map.get(key))),
    page(range, size, reverse = false) {
      const entries: Page['entries'] = []
      let bytes = 0
      for (const [key, value] of entriesIn(map, range, reverse)) {
        if (entries.length >= size.keys || bytes >= size.bytes) {
          return Promise.resolve({ entries, more: true })
        }
        entries.push([key, value])
        bytes += key.length + value.length
      }
      return Promise.resolve({ entries, more: false })
    },
    write(edits) {
      for (const [key, value] of edits) {
        if (value === null) map.delete(key)
        else map.set(key, value)
      }
      return Promise.resolve()
    }
  }
}

/** Every store has this encoding, and with a character for each byte it keeps their order. */
const TEXT = { keyEncoding: 'utf8', valueEncoding: 'utf8' } as const

/** Its keys in `level` start with `prefix`. */
export function inLevel(level: LevelStore, prefix: string): Storage {
  return {
    async get(keys) {
      const stored = keys.map(key => prefix + key)
      return (await level.getMany(stored, TEXT)) as Array<string | undefined>
    },
    async page({ low, high }, size, reverse = false) {
      const bounds = { gte: prefix + low, lt: prefix + high, limit: size.keys }
      const iterator = level.iterator({ ...TEXT, ...bounds, reverse })
      const entries: Page['entries'] = []
      try {
        for (let bytes = 0, count = FIRST_READ; bytes < size.bytes;) {
          const read = (await iterator.nextv(count)) as Page['entries']
          if (read.length === 0) return { entries, more: entries.length === size.keys }
          for (const [key, value] of read) {
            entries.push([key.slice(prefix.length), value])
            bytes += key.length - prefix.length + value.length
          }
          const fitting = Math.ceil(((size.bytes - bytes) * entries.length) / bytes)
          count = Math.min(MOST_READ, 4 * count, fitting)
        }
        return { entries, more: true }
      } finally {
        await iterator.close()
      }
    },
    write(edits, sync = false) {
      const writes = edits.map(([key, value]) =>
        value === null
          ? { type: 'del' as const, key: prefix + key }
          : { type: 'put' as const, key: prefix + key, value }
      )
      const options = { ...TEXT, sync }
      return level.batch(writes, options)
    }
  }
}
