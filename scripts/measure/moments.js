// What happens to the whole mesh at once: a snapshot.
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, quantile, sustain, valueOf } from '../bench/timing.js'
import { anyOf, withMesh } from './mesh.js'

/**
 * The slowest of the writes that were under way during each snapshot, and during as long a time
 * between two snapshots.
 */
export function snapshot(count = 50) {
  const keys = 100_000
  return withMesh({ peers: 5 }, keys, async (cluster, db) => {
    const taker = await cluster.connect()
    const writes = []
    let isOver = false
    const writing = sustain(
      4,
      () => isOver,
      async () => {
        const start = performance.now()
        await db.put(keyOf(anyOf(keys)), valueOf(writes.length))
        writes.push({ start, end: performance.now() })
      }
    )
    const during = []
    const between = []
    // The first few warm the code up, and open the connections.
    for (let i = -10; i < count; i++) {
      const start = performance.now()
      const view = await taker.snapshot()
      const end = performance.now()
      await view.close()
      await sleep(300)
      if (i < 0) continue
      during.push({ start, end })
      between.push({ start: end + 150, end: 2 * end + 150 - start })
    }
    isOver = true
    await writing
    const slowestIn = ({ start, end }) =>
      writes
        .filter(write => write.start <= end && write.end >= start)
        .reduce((most, write) => Math.max(most, write.end - write.start), 0)
    const summary = all => ({
      p50: quantile(all, 0.5),
      p90: quantile(all, 0.9),
      most: quantile(all, 1)
    })
    return {
      snapshotMs: summary(during.map(({ start, end }) => end - start)),
      slowestWriteMs: {
        during: summary(during.map(slowestIn)),
        between: summary(between.map(slowestIn))
      }
    }
  })
}
