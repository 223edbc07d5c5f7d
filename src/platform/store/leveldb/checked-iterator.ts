// LevelDB's iterator passes over a table or block that it cannot read, and only keeps the error as
// its status. classic-level looks at that when the iterator ends or is aborted, and a page that is
// full does neither. Seeking to the end would read, on the main thread, past every tombstone there.
import { ClassicLevel } from 'classic-level'
import type { EntryIterator, IteratorOptions } from '../engine.js'
import type { Stored } from '../entry.js'
import type { Health } from '../health.js'
import { LARGE_PAGE_ENTRIES } from '../limits.js'

const MAX_LIMIT = 2 ** 31 - 1

interface Implementation {
  _iterator: (options: { limit: number; endAfter?: number }) => unknown
}

/**
 * Its iterators take `endAfter`: a limit that the native side keeps and abstract-level does not
 * know of. Asked for more, one ends, and so gives its status with its entries, at no further cost.
 */
export class Level extends ClassicLevel implements Implementation {
  _iterator(options: { limit: number; endAfter?: number }): unknown {
    // abstract-level ignores a limit that is no integer, and the native side rounds it down.
    if (options.endAfter !== undefined) options.limit = options.endAfter + 0.5
    const base = ClassicLevel.prototype as unknown as Implementation
    return base._iterator.call(this, options)
  }
}

export function checkedIterator(
  db: Level,
  { gte, lt, limit, reverse, highWaterMarkBytes, snapshot }: IteratorOptions,
  valueEncoding: 'utf8' | 'buffer',
  health: Health
): EntryIterator {
  // classic-level only listens to it. It never says `aborted`, or abstract-level would refuse the
  // last step without asking LevelDB.
  let abort = (): void => {}
  const signal = {
    addEventListener: (_: string, listener: () => void) => (abort = listener),
    removeEventListener() {}
  } as unknown as AbortSignal
  const endAfter = Math.min(limit, MAX_LIMIT)
  // Large pages come from bulk work, which would push out what callers read again and again.
  const fillCache = limit < LARGE_PAGE_ENTRIES
  const all = {
    gte,
    lt,
    endAfter,
    reverse,
    highWaterMarkBytes,
    snapshot,
    valueEncoding,
    signal,
    fillCache
  }
  const iterator = db.iterator<string, Stored>(all)
  // Some nonsense in a block fails an assertion of LevelDB's, which ends the process. Between two
  // turns, `watchTables` gets to hear of whatever was done to the tables before now.
  const heard = new Promise(resolve => setImmediate(setImmediate, resolve))
  return {
    async nextv(size) {
      await heard
      health.check()
      return iterator.nextv(size + 1)
    },
    async close() {
      try {
        health.check()
        abort()
        await iterator.nextv(1)
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'LEVEL_ABORTED') throw error
      } finally {
        await iterator.close()
      }
    }
  }
}
