import { setTimeout as sleep } from 'node:timers/promises'
import { seededRandom } from '../../test/simulation/world.js'
import { timed } from '../bench/timing.js'
import { join, large, levels, replaced, shortStays } from './churn/simulated.js'
import { turnover } from './churn/turnover.js'
import { entries, withMesh } from './mesh.js'
import { runSome } from './runs.js'

function sevenProcesses() {
  const keys = 20_000
  return withMesh({ peers: 7 }, keys, (cluster, db) => {
    const gone = new Set()
    const stage = {
      db,
      sleep,
      random: seededRandom(1),
      now: () => performance.now(),
      running: () => cluster.peers.filter(peer => peer.id !== '' && !gone.has(peer)),
      add: () => cluster.add(),
      stop: peer => gone.add(peer) && peer.stop(),
      // A paused process is as silent as an unplugged one; a killed one's ports would refuse.
      unplug: peer => gone.add(peer) && peer.pause(),
      async restart(peer) {
        await peer.kill()
        await peer.restart()
        gone.delete(peer)
      }
    }
    const plan = { durationMs: 105_000, gapMs: () => 7000, upMs: 5000 }
    return turnover(stage, { ...plan, keys, pauseMs: 20 })
  })
}

async function tenSeeds() {
  const results = {}
  for (let seed = 1; seed <= 10; seed++) results[`seed ${seed}`] = await shortStays(seed)
  return results
}

function manyProcesses() {
  const startedAt = performance.now()
  const patiently = { timeout: 600_000 }
  return withMesh({ peers: 64 }, 0, async (_, db) => ({
    's to form': (performance.now() - startedAt) / 1000,
    's to load': (await timed(() => db.load(entries(0, 100_000), patiently))) / 1000,
    's to balance': (await timed(() => db.settled(patiently))) / 1000,
    imbalance: (await db.settled(patiently)).imbalance,
    keys: await db.count({}, patiently)
  }))
}

const RUNS = {
  '7 processes, one replaced every 7 s': sevenProcesses,
  '16 simulated, one replaced every 45 s': replaced,
  '32 simulated, staying 5 minutes': tenSeeds,
  '128 simulated, one join': join,
  '1,000 simulated': large,
  '128 simulated, under levels': levels,
  '64 processes': manyProcesses
}

/** All the runs, or only the `nth`. */
export const churn = nth => runSome(RUNS, nth)
