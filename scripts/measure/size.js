import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, sustain, timed, valueOf } from '../bench/timing.js'
import { anyOf, entries, rejoin, withMesh } from './mesh.js'
import { anonymousMB, diskMB, trackAnonymousMB } from './processes.js'

async function warmRate(inFlight, operation) {
  await sustain(inFlight, 8000, operation)
  return (await sustain(inFlight, 4000, operation)).rate
}

/** What each key costs on five peers that hold `keys`. */
export function scale(keys = 1_000_000) {
  return withMesh({ peers: 5 }, 0, async (cluster, db) => {
    const disk = () => cluster.peers.reduce((total, peer) => total + diskMB(peer.dir), 0)
    const result = { keys }
    const note = (name, value) => console.error(name, (result[name] = value))
    const mostMemory = trackAnonymousMB(() => cluster.peers.map(peer => peer.pid))
    note(
      'load, µs a key',
      ((await timed(() => db.load(entries(0, keys)).then(() => db.settled()))) * 1000) / keys
    )
    const get = async () => {
      const i = anyOf(keys)
      assert.equal(await db.get(keyOf(i)), valueOf(i))
    }
    note('get at first, µs a key', 1e6 / (await warmRate(64, get)))
    // Reads that pass through several levels make LevelDB merge those.
    const files = () => cluster.peers.map(peer => readdirSync(join(peer.dir, 'store'))).join()
    note(
      'merging, s',
      (await timed(async () => {
        for (let last; files() !== last; await sustain(64, 3000, get)) last = files()
      })) / 1000
    )
    note('get, µs a key', 1e6 / (await warmRate(64, get)))
    note(
      'scan, µs a key',
      1e3 / (await warmRate(4, () => db.scan({ gte: keyOf(anyOf(keys)), limit: 1000 }).toArray()))
    )
    note('count, ms', await timed(async () => assert.equal(await db.count(), keys)))
    note('status, ms', await timed(() => db.status()))
    note('disk, MB', disk())
    const { copied } = await db.status()
    const joinMs = await timed(() => cluster.add().then(() => db.settled()))
    note('handover, µs a key', (joinMs * 1000) / ((await db.status()).copied.keys - copied.keys))
    note('most anonymous memory, MB', mostMemory())
    note('restart, ms', await timed(() => cluster.peers[0].restart()))
    await rejoin(cluster.peers[0], db)
    note('disk after the join, MB', disk())
    await db.clear({ lt: '2' })
    for (let last = Infinity; disk() < last; await sleep(5000)) last = disk()
    note('disk after deleting an eighth, MB', disk())
    return result
  })
}

/**
 * The anonymous memory of both sides, after each quarter of a load that never waits and of a scan
 * that dawdles.
 */
export function pressure(keys = 2_000_000) {
  return withMesh({ peers: 3 }, 0, async (cluster, db) => {
    const sample = () =>
      [process.pid, cluster.peers[0].pid].map(pid => anonymousMB(pid)).join(' / ')
    const result = { 'load, MB of client / peer': [], 'scan, MB of client / peer': [] }
    let next = keys / 4
    await db.load(entries(0, keys), {
      onProgress(written) {
        for (; written >= next; next += keys / 4) result['load, MB of client / peer'].push(sample())
      }
    })
    let seen = 0
    for await (const { key } of db.scan()) {
      if (++seen % (keys / 4) !== 0) continue
      await sleep(1000, key)
      result['scan, MB of client / peer'].push(sample())
    }
    return result
  })
}
