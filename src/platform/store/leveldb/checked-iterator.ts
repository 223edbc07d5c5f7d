// LevelDB's iterator passes over a table or block that it cannot read, and only keeps the error as
// its status. classic-level looks at that when the iterator ends or is aborted, and a page that is
// full does neither. Seeking to the end would read, on the main thread, past every tombstone there.
import { setImmediate as nextTurn } from 'node:timers/promises'
import { ClassicLevel } from 'classic-level'
import type { EntryIterator, IteratorOptions } from '../engine.js'
import type { Health } from '../health.js'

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
    const limit = options.endAfter === undefined ? options.limit : options.endAfter + 0.5
    const base = ClassicLevel.prototype as unknown as Implementation
    return base._iterator.call(this, { ...options, limit })
  }
}

export function checkedIterator(
  db: Level,
  { limit, ...options }: IteratorOptions,
  health: Health
): EntryIterator {
  // It never says `aborted`, or abstract-level would refuse the last step without asking LevelDB.
  const signal = new EventTarget() as AbortSignal
  const all = { ...options, signal, endAfter: Math.min(limit, MAX_LIMIT) }
  const iterator = db.iterator(all)
  // Some nonsense in a block fails an assertion of LevelDB's, which ends the process. Between two
  // turns, `watchTables` gets to hear of whatever was done to the tables before now.
  const heard = nextTurn().then(() => nextTurn())
  return {
    async nextv(size) {
      await heard
      health.check()
      return iterator.nextv(size + 1)
    },
    async close() {
      try {
        health.check()
        signal.dispatchEvent(new Event('abort'))
        await iterator.nextv(1)
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'LEVEL_ABORTED') throw error
      } finally {
        await iterator.close()
      }
    }
  }
}
