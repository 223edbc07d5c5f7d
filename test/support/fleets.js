import { startCluster } from 'rangemesh/testing'

/** Runs `work` on a settled mesh of real processes with these `traits`, which holds `entries`. */
export async function withFleet(settings, [first, ...others], entries, work) {
  const cluster = await startCluster({ ...settings, peers: 1 })
  try {
    await cluster.peers[0].restart(first)
    for (const traits of others) await cluster.add(traits)
    const db = await cluster.connect()
    await db.load(entries)
    await db.settled()
    return await work(cluster, db)
  } finally {
    await cluster.stop()
  }
}
