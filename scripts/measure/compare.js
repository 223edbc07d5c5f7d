import { withMesh } from './mesh.js'
import { cpuMs } from './processes.js'

/** Runs each work on a new mesh of three peers, and compares it with the first. */
export async function compare(works) {
  const results = {}
  for (const [name, work] of Object.entries(works)) {
    await withMesh({ peers: 3 }, 0, async (cluster, db) => {
      const pids = [process.pid, ...cluster.peers.map(peer => peer.pid)]
      const cpu = () => pids.reduce((ms, pid) => ms + cpuMs(pid), 0)
      const [cpuBefore, start] = [cpu(), performance.now()]
      await work(db)
      const seconds = (performance.now() - start) / 1000
      const cpuSeconds = (cpu() - cpuBefore) / 1000
      const [first = { seconds, cpuSeconds }] = Object.values(results)
      const ratios = { ratio: seconds / first.seconds, cpuRatio: cpuSeconds / first.cpuSeconds }
      results[name] = { seconds, cpuSeconds, ...ratios }
    })
  }
  return results
}
