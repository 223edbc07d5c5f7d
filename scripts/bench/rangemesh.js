import { current } from '../../test/support/released.js'

/** Three peers on loopback, with default settings. */
export async function startRangemesh(version = current()) {
  const { startCluster } = await version.load('rangemesh/testing')
  const cluster = await startCluster({ peers: 3 })
  const db = await cluster.connect()
  return {
    put: (key, value) => db.put(key, value),
    get: key => db.get(key),
    getMany: keys => db.getMany(keys),
    scan: (gte, limit, lt) => db.scan({ gte, lt, limit }).toArray(),
    count: prefix => db.count({ prefix }),
    increment: key => db.increment(key),
    load: entries => db.load(entries),
    update: (keys, change) =>
      db.transaction(async tx => {
        for (const [i, value] of change(await tx.getMany(keys)).entries()) tx.put(keys[i], value)
      }),
    settle: () => db.settled(),
    stop: () => cluster.stop()
  }
}
