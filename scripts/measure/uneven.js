// One slow peer, thin links, and a starved machine, on real processes.
import { spawn } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, timed, valueOf } from '../bench/timing.js'
import { anyOf, withMesh } from './mesh.js'
import { runSome } from './runs.js'
import { etcdWithSlowDisk } from './uneven/etcd.js'
import { startWriters } from './uneven/writers.js'

const KEYS = 20_000
const HARMS = {
  'syncs 50 ms longer': { diskMs: 50 },
  'syncs 300 ms longer': { diskMs: 300 },
  'syncs 3 s longer': { diskMs: 3000 },
  'syncs hang': { diskMs: Infinity },
  'link 200 ms late': { linkMs: 200 }
}

const writersOn = db => startWriters(() => db.put(keyOf(anyOf(KEYS)), valueOf(anyOf(KEYS))))
const isSlow = async (db, { name }) => (await db.status()).peers.find(it => it.name === name).slow

async function until(condition) {
  while (!(await condition())) await sleep(200)
}

/** Runs `work` on a mesh, with a list of the lines that tell of a peer going or coming. */
function withEvents(options, keys, work) {
  const events = []
  const log = line => /Took over|is down|set aside|keeps pace/.test(line) && events.push(line)
  return withMesh({ ...options, log }, keys, (cluster, db) => work(cluster, db, events))
}

/** Harms each peer in turn in one way, so that owners, copies, voters and the planner are hit. */
function oneSlowPeer(peers) {
  return withMesh({ peers }, KEYS, async (cluster, db) => {
    const results = {}
    for (const [nth, [name, harm]] of Object.entries(HARMS).entries()) {
      const peer = cluster.peers[nth % peers]
      const writers = writersOn(db)
      await sleep(3000)
      const healthy = await writers.rateOver(3000)
      await peer.degrade(harm)
      await sleep(6000)
      const slowed = await writers.rateOver(2000)
      const { reasons, copied } = await db.status()
      const errors = await writers.stop()
      await peer.degrade({})
      const backMs = await timed(() => until(async () => !(await isSlow(db, peer))))
      results[name] = {
        'healthy writes/s': healthy,
        '% of that after 6 to 8 s': (100 * slowed) / healthy,
        errors,
        named: reasons.some(reason => reason.startsWith(`${peer.name} is set aside`)),
        's until back': backMs / 1000,
        'keys copied': (await db.settled()).copied.keys - copied.keys
      }
    }
    return results
  })
}

/** The third of three has every key when its stored bytes are those of the others. */
function trailing() {
  return withMesh({ peers: 3 }, KEYS, async (cluster, db) => {
    let count = KEYS
    const writers = startWriters(() => db.put(keyOf(count++), valueOf(count)))
    await cluster.peers[2].degrade({ diskMs: 300 })
    await sleep(12_000)
    await writers.stop()
    const isLevel = async () => new Set((await db.status()).peers.map(it => it.stored)).size === 1
    return { 's until the slow one has every key': (await timed(() => until(isLevel))) / 1000 }
  })
}

function comingAndGoing() {
  return withEvents({ peers: 5 }, KEYS, async ({ peers: [first, second] }, db, events) => {
    const writers = writersOn(db)
    for (let round = 0; round < 16; round++) {
      await second.degrade(round % 2 === 0 ? { diskMs: 300 } : {})
      await sleep(4000)
    }
    const errors = await writers.stop()
    return { errors, events: events.filter(line => line.startsWith(first.name)) }
  })
}

function thinLinks() {
  const [peers, bytesPerSecond, keys] = [4, 250_000, 7000]
  return withEvents({ peers }, 1000, async (cluster, db, events) => {
    for (const peer of cluster.peers) await peer.degrade({ linkMs: 20, bytesPerSecond })
    const reader = await cluster.connect()
    await reader.count()
    const getMs = []
    let isOver = false
    const reading = (async () => {
      for (; !isOver; await sleep(100))
        getMs.push(await timed(() => reader.get(keyOf(anyOf(1000)))))
    })()
    const entries = Array.from({ length: keys }, (_, i) => {
      return { key: keyOf(1000 + i), value: randomBytes(750).toString('base64') }
    })
    const loadMs = await timed(() => db.load(entries))
    const settleMs = await timed(() => db.settled())
    const putMs = await timed(() => db.put('large', 'x'.repeat(2 ** 20)))
    isOver = true
    await reading
    // Each value leaves its owner twice.
    const leastMs = (1000 * (2 * keys * 1000)) / (peers * bytesPerSecond)
    return {
      's for 7 MB': loadMs / 1000,
      '% of what the links allow': (100 * leastMs) / loadMs,
      's until settled': settleMs / 1000,
      's for a value of 1 MiB': putMs / 1000,
      'longest get, s': Math.max(...getMs) / 1000,
      events
    }
  })
}

function starved() {
  return withEvents({ peers: 5 }, KEYS, async (_, db, events) => {
    const loops = Array.from({ length: 8 }, () => spawn(process.execPath, ['-e', 'for (;;);']))
    const endLoops = () => loops.forEach(loop => loop.kill())
    process.once('exit', endLoops)
    const writers = writersOn(db)
    const rate = await writers.rateOver(120_000)
    endLoops()
    return { 'writes/s': rate, errors: await writers.stop(), events }
  })
}

const RUNS = {
  'one of five': () => oneSlowPeer(5),
  'one of five members of etcd': etcdWithSlowDisk,
  'one of three': () => oneSlowPeer(3),
  'a copy that trails': trailing,
  'slowness that comes and goes': comingAndGoing,
  'thin links': thinLinks,
  'eight busy loops': starved
}

/** All the runs, or only the `nth`. */
export const uneven = nth => runSome(RUNS, nth)
