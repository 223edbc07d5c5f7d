// Zones, transient peers, the mixed measure, and what moves cost a short queue.
import { writeFileSync } from 'node:fs'
import { simulate } from '../../test/simulation/mesh.js'
import { withFleet } from '../../test/support/fleets.js'
import { quantile, sustain, timed, valueOf } from '../bench/timing.js'
import { barPlot } from './bar-plot.js'
import { entries, touchAll, withMesh } from './mesh.js'

const PLOT = new URL('../../docs/images/mixed.svg', import.meta.url)
const KEYS = 20_000

const outage = (db, strikes) => timed(() => Promise.all(strikes).then(() => touchAll(db)))

/** Seven peers in zones of four, two and one. */
function zones() {
  const traits = [...'aaaabbc'].map(zone => ({ zone }))
  return withFleet({}, traits, entries(0, KEYS), async (cluster, db) => {
    const kill = async peers => {
      const ms = await outage(
        db,
        peers.map(peer => peer.kill())
      )
      await Promise.all(peers.map(peer => peer.restart()))
      await db.settled()
      return Math.round(ms)
    }
    const stored = (await db.status()).peers.map(({ zone, stored }) => `${zone} ${stored}`)
    const result = { 'bytes stored': stored, 'one peer, ms': await kill([cluster.peers[1]]) }
    for (const zone of 'abc') {
      const peers = cluster.peers.filter((_, at) => traits[at].zone === zone)
      result[`the zone of ${peers.length}, ms`] = await kill(peers)
    }
    return result
  })
}

function laptops() {
  const traits = [{ zone: 'server' }, ...[...'abcd'].map(zone => ({ zone, transient: true }))]
  return withFleet({ minHolders: 1 }, traits, entries(0, KEYS), async (cluster, db) => {
    const sleeps = cluster.peers.slice(1).map(peer => peer.pause())
    return { 'every key is served after, ms': Math.round(await outage(db, sleeps)) }
  })
}

/** 16 callers put a key at one end of 3,000 and delete one at the other. */
function runQueue(settings, ms) {
  const keyAt = n => `queue/${String(n).padStart(9, '0')}`
  return withMesh({ peers: 3, ...settings }, 0, async (_, db) => {
    let [head, tail] = [0, 3000]
    await db.load(Array.from({ length: tail }, (_, n) => ({ key: keyAt(n), value: valueOf(n) })))
    const turn = async () => {
      await db.put(keyAt(tail++), valueOf(tail))
      await db.delete(keyAt(head++))
    }
    await sustain(16, ms / 3, turn)
    const { epoch } = await db.status()
    const { rate } = await sustain(16, ms, turn)
    const layouts = (await db.status()).epoch - epoch
    return { rate, layouts, imbalance: (await db.settled()).imbalance }
  })
}

async function queue(scale) {
  const rounds = []
  for (let round = 0; round < 3; round++) {
    const off = await runQueue({ slack: 1e9 }, 10_000 * scale)
    const { rate, ...rest } = await runQueue({}, 10_000 * scale)
    rounds.push({ ratio: rate / off.rate, ...rest })
  }
  const ratios = rounds.map(round => round.ratio)
  return { 'rate ÷ that with balancing off': quantile(ratios, 0.5), rounds }
}

/** Six simulated peers have 6,000 cold keys of 1 kB, and 600 small ones that take all the reads. */
function runColdAndHot(balance) {
  return simulate(async mesh => {
    const { world } = mesh
    const keyAt = (kind, n) => `${kind}/${String(n).padStart(4, '0')}`
    const some = (kind, length, value) =>
      Array.from({ length }, (_, n) => ({ key: keyAt(kind, n), value }))
    await mesh.form(6, { balance })
    const { db } = mesh.client()
    await db.load([...some('cold', 6000, 'c'.repeat(1000)), ...some('hot', 600, 'h')])
    for (const end = world.now + 120_000; world.now < end; await world.sleep(50)) {
      await db.getMany(Array.from({ length: 100 }, () => keyAt('hot', world.random.int(600))))
    }
    const { peers } = await db.status()
    const percents = unit => {
      const total = peers.reduce((sum, peer) => sum + peer[unit], 0)
      return peers.map(peer => Math.round((100 * peer[unit]) / total))
    }
    return { bytes: percents('bytes'), work: percents('work') }
  })
}

async function mixed() {
  const result = {}
  const bars = []
  for (const series of ['bytes', 'work', 'mixed']) {
    const { bytes, work } = await runColdAndHot(series)
    const overMean = percents => (Math.max(...percents) * percents.length) / 100
    result[series] = { bytes: overMean(bytes), work: overMean(work) }
    for (const [panel, percents] of Object.entries({ Bytes: bytes, Requests: work })) {
      bars.push(...percents.map((value, at) => ({ panel, group: `peer ${at + 1}`, series, value })))
    }
  }
  writeFileSync(PLOT, barPlot("Each peer's share under three measures, in percent", bars))
  return { 'the largest ÷ the mean': result }
}

const ROWS = { zones, laptops, queue, mixed }
export const FLEET_ROWS = Object.keys(ROWS)

/** Every row, or `only` one. `scale` multiplies the time that the queue runs. */
export async function fleet(scale = 1, only = undefined) {
  const result = {}
  for (const name of only === undefined ? FLEET_ROWS : [only])
    result[name] = await ROWS[name](scale)
  return result
}
