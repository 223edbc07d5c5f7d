import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { startCluster } from 'rangemesh/testing'
import { seededRandom } from '../simulation/world.js'
import { checkAll, WORKLOADS } from '../workloads/workloads.js'

const FAULTS = {
  async kill({ random }, peer, ms) {
    await peer.kill()
    await sleep(ms * random())
    await peer.restart()
  },
  async pause(_, peer, ms) {
    await peer.pause()
    await sleep(ms)
    await peer.resume()
  },
  async partition({ cluster, random }, peer, ms) {
    await cluster.partition([
      ...new Set([peer, ...(random.chance(0.3) ? [random.pick(cluster.peers)] : [])])
    ])
    await sleep(ms)
    await cluster.heal()
  },
  async 'kill two'({ cluster, random }, peer, ms) {
    const peers = [...new Set([peer, random.pick(cluster.peers)])]
    await Promise.all(peers.map(each => each.kill()))
    await sleep(ms)
    await Promise.all(peers.map(each => each.restart()))
  },
  restart: (_, peer) => peer.restart(),
  'join or leave': ({ cluster, peers }, peer) =>
    cluster.peers.length > peers ? peer.leave() : cluster.add()
}

/**
 * Runs every workload on real processes while faults strike, then checks the histories. Each fault
 * comes once before any comes again. The seed fixes the faults, but not the timing.
 */
export async function runChaos({
  seed,
  durationMs,
  peers = 5,
  faults = Object.keys(FAULTS),
  log = () => {}
}) {
  const random = seededRandom(seed)
  const cluster = await startCluster({ peers, graceMs: 3000, slack: 32 })
  const counts = { steps: 0, faults: 0, errors: 0 }
  let isCalm = false
  try {
    const stage = {
      random: seededRandom(seed + 1),
      now: () => performance.now(),
      sleep,
      scale: 8,
      mayLoseHistory: true,
      hasSnapshots: true,
      onError: () => counts.errors++
    }
    const workloads = Object.values(WORKLOADS).map(create => create(stage))
    const clients = await Promise.all([cluster.connect(), cluster.connect(), cluster.connect()])
    for (const workload of workloads) await workload.setUp(clients[0])
    const acting = workloads.flatMap(workload =>
      clients.slice(0, workload.actors).map(async db => {
        for (; !isCalm; counts.steps++) {
          await workload.step(db)
          await sleep((stage.random() * workload.pauseMs) / 3)
        }
      })
    )
    const strike = async () => {
      for (
        const end = performance.now() + durationMs, due = [];
        !isCalm && (performance.now() < end || counts.faults < faults.length);
        counts.faults++
      ) {
        if (due.length === 0) due.push(...faults)
        const [name] = due.splice(random.int(due.length), 1)
        const peer = random.pick(cluster.peers)
        log(`${name}: ${peer.name}`)
        await FAULTS[name]({ cluster, random, peers }, peer, random.between(1500, 4500))
        await sleep(random() * 1000)
      }
      isCalm = true
    }
    await Promise.all([strike(), ...acting])
    const status = await clients[0].settled({ timeout: 120_000 })
    assert.ok(
      cluster.peers.every(peer => peer.running),
      'A peer stopped by itself'
    )
    return { ...counts, ...(await checkAll(workloads, clients[0])), shifts: status.moved.shifts }
  } finally {
    isCalm = true
    await cluster.stop()
  }
}
