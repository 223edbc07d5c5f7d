import { getHeapStatistics } from 'node:v8'
import { MemoryLevel } from 'memory-level'
import type { Batch, Engine } from './engine.js'

/** The rest of the heap is left for requests, and for garbage. */
const USABLE_HEAP = 0.75

export async function openMemoryEngine (): Promise<Engine> {
  const db = new MemoryLevel({ storeEncoding: 'utf8' })
  await db.open()
  return {
    place: 'The store in memory',
    db,
    checkIntact () {},
    get: key => db.getSync(key),
    batch (): Batch {
      const batch = db.batch()
      return { put: (key, value) => batch.put(key, value), delete: key => batch.del(key), commit: () => batch.write() }
    },
    afterRead () {},
    reclaim () {},
    freeBytes () {
      const heap = getHeapStatistics()
      return Math.max(0, Math.floor(heap.heap_size_limit * USABLE_HEAP - heap.used_heap_size))
    },
    close: () => db.close()
  }
}
