import { setImmediate as nextTurn } from 'node:timers/promises'
import { getHeapStatistics } from 'node:v8'
import { MemoryLevel } from 'memory-level'
import { STEP_KEYS } from '../../limits.js'
import type { Batch, Engine } from './engine.js'
import { Health } from './health.js'

/** The rest of the heap is left for requests, and for garbage. */
const USABLE_HEAP = 0.75

type Operation = { type: 'put'; key: string; value: string } | { type: 'del'; key: string }

export async function openMemoryEngine(): Promise<Engine> {
  const db = new MemoryLevel({ storeEncoding: 'utf8' })
  await db.open()
  /** While a large batch goes in over several turns, reads see the store as it was before. */
  let snapshot: ReturnType<typeof db.snapshot> | undefined

  async function commit(operations: Operation[]): Promise<void> {
    if (operations.length <= STEP_KEYS) return db.batch(operations)
    const before = (snapshot = db.snapshot())
    for (let at = 0; at < operations.length; at += STEP_KEYS) {
      await nextTurn()
      await db.batch(operations.slice(at, at + STEP_KEYS))
    }
    snapshot = undefined
    await before.close()
  }

  return {
    health: new Health('The store in memory'),
    db: {
      iterator: options => db.iterator({ ...options, snapshot: options.snapshot ?? snapshot }),
      snapshot: () => db.snapshot()
    },
    checkPresent() {},
    get: (key, _, at = snapshot) =>
      at === undefined ? db.getSync(key) : db.getSync(key, { snapshot: at }),
    batch(): Batch {
      const operations: Operation[] = []
      return {
        // As a string, since it is the heap that is counted.
        put: (key, value) => operations.push({ type: 'put', key, value: value.toString('latin1') }),
        delete: key => operations.push({ type: 'del', key }),
        commit: () => commit(operations)
      }
    },
    afterRead() {},
    freeBytes() {
      const heap = getHeapStatistics()
      return Math.max(0, Math.floor(heap.heap_size_limit * USABLE_HEAP - heap.used_heap_size))
    },
    close: () => db.close()
  }
}
