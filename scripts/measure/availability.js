import { setTimeout as sleep } from 'node:timers/promises'
import { LULL_MS, REST_BEAT_MS } from '../../dist/limits.js'
import { keyOf, sustain, timed, valueOf } from '../bench/timing.js'
import { anyOf, rejoin, touchAll, withMesh } from './mesh.js'

const KEYS = 50_000

export function failover() {
  return withMesh({ peers: 5 }, KEYS, async (cluster, db) => {
    const outage = async strike => Math.round(await timed(() => strike().then(() => touchAll(db))))
    const result = {
      'SIGKILL of each peer, ms': [],
      'SIGSTOP, ms': 0,
      'two neighbours killed in turn, ms': []
    }
    for (const peer of cluster.peers) {
      result['SIGKILL of each peer, ms'].push(await outage(peer.kill.bind(peer)))
      await rejoin(peer, db)
    }
    await sleep(LULL_MS + 2 * REST_BEAT_MS)
    result['SIGKILL at rest, ms'] = await outage(() => cluster.peers[1].kill())
    await rejoin(cluster.peers[1], db)
    result['SIGSTOP, ms'] = await outage(() => cluster.peers[0].pause())
    await cluster.peers[0].resume()
    await db.settled()
    for (const { owner } of (await db.status()).ranges.slice(0, 2))
      result['two neighbours killed in turn, ms'].push(
        await outage(() => cluster.peers.find(peer => peer.name === owner).kill())
      )
    await db.configure({ graceMs: 1000 })
    return {
      ...result,
      'holders of each range after the grace period': (await db.settled()).ranges.map(
        range => range.copies.length + 1
      )
    }
  })
}

/** Any failed request ends the run. */
export function restarts() {
  const keys = 4 * KEYS
  return withMesh({ peers: 5 }, keys, async (cluster, db) => {
    const before = await db.status()
    let isOver = false
    let writes = 0
    const traffic = sustain(
      4,
      () => isOver,
      async () => {
        const i = anyOf(keys)
        await Promise.all([db.put(keyOf(i), valueOf(i)), db.get(keyOf(anyOf(keys))), sleep(10)])
        writes++
      }
    )
    await Promise.race([
      traffic,
      (async () => {
        for (const peer of cluster.peers) await rejoin(peer, db)
      })()
    ])
    isOver = true
    const { p99 } = await traffic
    const { copied, moved } = await db.settled()
    return {
      keys,
      writes,
      'p99 ms': p99,
      'keys copied': copied.keys - before.copied.keys,
      'keys moved': moved.keys - before.moved.keys
    }
  })
}
