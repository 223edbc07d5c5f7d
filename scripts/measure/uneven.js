// One slow peer, thin links, and a starved machine, on real processes.
import { spawn } from 'node:child_process'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, timed, valueOf } from '../bench/timing.js'
import { anyOf, withMesh } from './mesh.js'
import { runSome } from './runs.js'
import { etcdWithSlowDisk } from './uneven/etcd.js'
import { withSleepingSyncs } from './uneven/preload.js'
import { loadOverThinLinks, NEWS, THIN } from './uneven/thin-links.js'
import { betweenNamespaces } from './uneven/wirefilter.js'
import { startWriters } from './uneven/writers.js'

/** The keys that are written. They lie among others, which a peer that returns need not be sent. */
const KEYS = 20_000
const ALL_KEYS = 100_000
const SLOW_DISKS = {
  'syncs 50 ms longer': { diskMs: 50 },
  'syncs 300 ms longer': { diskMs: 300 },
  'syncs 3 s longer': { diskMs: 3000 },
  'syncs hang': { diskMs: Infinity }
}
const HARMS = { ...SLOW_DISKS, 'link 200 ms late': { linkMs: 200 } }

const writersOn = db => startWriters(() => db.put(keyOf(anyOf(KEYS)), valueOf(anyOf(KEYS))))
const isSlow = async (db, { name }) => (await db.status()).peers.find(it => it.name === name).slow

async function until(condition) {
  while (!(await condition())) await sleep(200)
}

/** Runs `work` on a mesh, with a list of the lines that tell of a peer going or coming. */
function withEvents(options, keys, work) {
  const events = []
  const log = line => NEWS.test(line) && events.push(line)
  return withMesh({ ...options, log }, keys, (cluster, db) => work(cluster, db, events))
}

/** Harms each peer in turn in one way, so that owners, copies, voters and the planner are hit. */
function oneSlowPeer(peers, harms = HARMS, degrade = (peer, harm) => peer.degrade(harm)) {
  return withMesh({ peers }, ALL_KEYS, async (cluster, db) => {
    const results = {}
    for (const [nth, [name, harm]] of Object.entries(harms).entries()) {
      const peer = cluster.peers[nth % peers]
      const writers = writersOn(db)
      await sleep(3000)
      const healthy = await writers.rateOver(3000)
      await degrade(peer, harm)
      await sleep(6000)
      const slowed = await writers.rateOver(2000)
      const { reasons, copied } = await db.status()
      const errors = await writers.stop()
      await degrade(peer, {})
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
  return withEvents({ peers: THIN.peers }, THIN.keys, async (cluster, db, events) => {
    for (const peer of cluster.peers) await peer.degrade(THIN.link)
    return { ...(await loadOverThinLinks(db, await cluster.connect())), events }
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
  'eight busy loops': starved,
  'one of five, by a preloaded fdatasync': () =>
    withSleepingSyncs(degrade => oneSlowPeer(5, SLOW_DISKS, degrade)),
  'thin links, by wirefilter': betweenNamespaces
}

/** All the runs, or only the `nth`. */
export const uneven = nth => runSome(RUNS, nth)
