import { execFileSync } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { msgpack } from '../../dist/platform/net/stream/frames.js'
import { simulate } from '../../test/simulation/mesh.js'
import { filled, keyOf as storyKey } from '../../test/simulation/stories.js'
import { Uplink } from '../../test/simulation/uplink.js'
import { keyOf, quantile, timed } from '../bench/timing.js'
import { withMesh } from './mesh.js'
import { cpuMs } from './processes.js'

export function idle(peers = 24) {
  return withMesh({ peers }, 100_000, async (cluster, db) => {
    const { imbalance } = await db.status()
    // Compaction and garbage collection go on for a while after the load.
    await sleep(15_000)
    const before = cluster.peers.map(peer => cpuMs(peer.pid))
    const ms = await timed(() => sleep(15_000))
    const shares = cluster.peers.map((peer, i) => (100 * (cpuMs(peer.pid) - before[i])) / ms)
    return {
      peers,
      imbalance,
      keys: await db.count(),
      'median % of a core': quantile(shares, 0.5),
      'busiest % of a core': Math.max(...shares)
    }
  })
}

/** Traffic at rest, and from a cold map, in simulated meshes. */
export async function growth(only) {
  const results = {}
  for (const peers of only === undefined ? [16, 64, 256] : [only]) {
    results[peers] = await simulate(async mesh => {
      await filled(mesh, peers, 20 * peers)
      await mesh.world.sleep(5000)
      const sent = new Map(mesh.machines.map(machine => [machine, { messages: 0, bytes: 0 }]))
      mesh.wire.onMessage = ({ from, to, request, reply }) => {
        for (const total of from === to ? [] : [sent.get(from), sent.get(to)])
          Object.assign(total, {
            messages: total.messages + 1,
            bytes: total.bytes + msgpack.pack(reply ?? request).length
          })
      }
      await mesh.world.sleep(10_000)
      mesh.wire.onMessage = () => {}
      const rate = (unit, q) =>
        Math.round(
          quantile(
            [...sent.values()].map(total => total[unit]),
            q
          ) / 10
        )
      const { db } = mesh.client()
      for (let i = 0; i < 100; i++) await db.get(storyKey(mesh.world.random.int(20 * peers)))
      return {
        'messages/s, median': rate('messages', 0.5),
        'bytes/s, median': rate('bytes', 0.5),
        'messages/s, planner': rate('messages', 1),
        'bytes/s, planner': rate('bytes', 1),
        'layout bytes': msgpack.pack(mesh.layout).length,
        'requests for 100 cold reads': db.stats.requests
      }
    })
  }
  return results
}

/** Transactions that read and write a key in each of two ranges, one after the other, simulated. */
export function trips(count = 50) {
  const roundTripMs = 200
  return simulate(async mesh => {
    const { world } = mesh
    await filled(mesh, 3, 300)
    const { db, machine } = mesh.client()
    for (const each of [machine, ...mesh.machines]) {
      each.uplink = new Uplink(world, { delayMs: roundTripMs / 2 })
    }
    await db.count()
    const tripsFor = async offsetOf => {
      const startedAt = world.now
      for (let i = 0; i < count; i++) {
        const keys = [0, 250].map(first => storyKey(first + offsetOf(i)))
        await db.transaction(async tx => {
          for (const [at, value] of (await tx.getMany(keys)).entries()) tx.put(keys[1 - at], value)
        })
      }
      return (world.now - startedAt) / count / roundTripMs
    }
    return {
      'round trips, other keys each time': await tripsFor(i => i % 50),
      'round trips, the same keys': await tripsFor(() => 0)
    }
  })
}

export function shell() {
  return withMesh({ peers: 3 }, 1000, async cluster => {
    const median = async (...args) => {
      const times = []
      for (let i = 0; i < 7; i++)
        times.push(await timed(() => execFileSync(process.execPath, args)))
      return Math.round(quantile(times, 0.5))
    }
    const main = fileURLToPath(new URL('../../dist/programs/cli/main.js', import.meta.url))
    return {
      'get, ms': await median(main, 'get', keyOf(1), '--dir', cluster.peers[0].dir),
      '--help, ms': await median(main, '--help'),
      'bare node, ms': await median('-e', '')
    }
  })
}
