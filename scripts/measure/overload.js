import { quantile } from '../bench/timing.js'
import { withMesh } from './mesh.js'

/** Commits a second on one key, by the number of clients and of callers in each. */
export function contention(commits = 2000) {
  return withMesh({}, 1000, async (cluster, db) => {
    const handles = [db]
    while (handles.length < 20) handles.push(await cluster.connect())
    const increment = handle =>
      handle.transaction(async tx => {
        tx.put('counter', String(Number((await tx.get('counter')) ?? 0) + 1))
      })
    async function rateOf(clients, callers) {
      const times = Math.ceil(commits / clients / callers)
      const startedAt = performance.now()
      await Promise.all(
        Array.from({ length: clients * callers }, async (_, caller) => {
          for (let i = 0; i < times; i++) await increment(handles[caller % clients])
        })
      )
      return (times * clients * callers * 1000) / (performance.now() - startedAt)
    }
    // Warms both paths up.
    await rateOf(1, 1)
    await rateOf(20, 1)
    const crowds = [
      [1, 1],
      [1, 20],
      [1, 200],
      [1, commits],
      [20, 1],
      [20, commits / 20]
    ]
    const rates = crowds.map(() => [])
    for (let round = 0; round < 3; round++) {
      for (const [i, crowd] of crowds.entries()) rates[i].push(await rateOf(...crowd))
    }
    const results = crowds.map(([clients, callers], i) => ({
      clients,
      callers,
      perSecond: quantile(rates[i], 0.5)
    }))
    const best = Math.max(...results.map(({ perSecond }) => perSecond))
    return results.map(result => ({ ...result, ofBest: result.perSecond / best }))
  })
}
