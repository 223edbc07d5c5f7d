// rangemesh beside etcd and Level. docs/performance.md gives the method.
// Usage: npm run bench -- [--quick] [--only NAME,…] [--rounds N] [--warm SECONDS]
//   [--beside released|DIR] [--json]
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { packageAt, released } from '../test/support/released.js'
import { etcdVersion, startEtcd } from './bench/etcd.js'
import { startDoor, startGateway } from './bench/http.js'
import { startEmbedded, startLevel } from './bench/level.js'
import { startRangemesh } from './bench/rangemesh.js'
import { quantile } from './bench/timing.js'
import {
  BESIDE_ETCD,
  BESIDE_ETCDCTL,
  BESIDE_GATEWAY,
  BESIDE_LEVEL,
  dataSet
} from './bench/workloads.js'

const { values: flags } = parseArgs({
  options: {
    json: { type: 'boolean' },
    quick: { type: 'boolean' },
    only: { type: 'string' },
    rounds: { type: 'string' },
    warm: { type: 'string' },
    beside: { type: 'string' }
  }
})
const plan = {
  rounds: 3,
  warmMs: 4000,
  roundMs: 1500,
  loadKeys: 100_000,
  // Two versions differ by less than the machine's speed does from one second to the next.
  ...(flags.beside !== undefined && { rounds: 15, roundMs: 400, loadKeys: 30_000 }),
  ...(flags.quick && { rounds: 1, warmMs: 900, roundMs: 600, loadKeys: 30_000 }),
  ...(flags.rounds && { rounds: Number(flags.rounds) }),
  ...(flags.warm && { warmMs: 1000 * Number(flags.warm) }),
  longRoundMs: 60_000,
  data: dataSet(100_000)
}
const version = etcdVersion()
let etcd = { rival: 'etcd', starters: [startRangemesh, ...(version ? [startEtcd] : [])] }
let gateways = [{ rival: 'etcd', starters: [startDoor, ...(version ? [startGateway] : [])] }]
let level = { rival: 'level', starters: [startEmbedded, startLevel] }
if (flags.beside !== undefined) {
  // Another version of rangemesh takes the place of both rivals.
  const other = flags.beside === 'released' ? await released() : packageAt(resolve(flags.beside))
  const besideOther = start => ({ rival: 'other', starters: [start, () => start(other)] })
  etcd = besideOther(startRangemesh)
  level = besideOther(startEmbedded)
  gateways = []
}
/** Each contest has stores of its own. A long one is one round on empty stores. */
const CONTESTS = [
  { ...etcd, workloads: BESIDE_ETCD },
  { ...etcd, workloads: BESIDE_ETCDCTL, isLong: true },
  ...gateways.map(gateway => ({ ...gateway, workloads: BESIDE_GATEWAY })),
  { ...level, workloads: BESIDE_LEVEL }
]

const namesIn = contests => contests.flatMap(({ workloads }) => Object.keys(workloads))
const wanted =
  flags.only?.split(',') ?? namesIn(CONTESTS.filter(({ isLong }) => !(isLong && flags.quick)))
const unknown = wanted.find(name => !namesIn(CONTESTS).includes(name))
if (unknown !== undefined) {
  console.error(`There is no benchmark "${unknown}". They are ${namesIn(CONTESTS).join(', ')}.`)
  process.exit(2)
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))
if (!(Number.isInteger(plan.rounds) && plan.rounds > 0)) {
  console.error(`--rounds takes a whole number above 0, not "${flags.rounds}".`)
  process.exit(2)
}
if (!(Number.isFinite(plan.warmMs) && plan.warmMs > 0)) {
  console.error(`--warm takes a number of seconds above 0, not "${flags.warm}".`)
  process.exit(2)
}
if (flags.beside === undefined) {
  const missing = 'etcd is not installed. On Debian: apt-get install etcd-server etcd-client'
  console.error(version === undefined ? missing : `Beside etcd ${version}.`)
}

/**
 * The median round of each side, or beside another version the round whose ratio is the median.
 * The stores take turns at going first, and each starts from rest.
 */
async function medians(workload, sides, isLong) {
  const rounds = sides.map(() => [])
  const warmUp = { ...plan, roundMs: plan.warmMs }
  const order = [...sides.entries()]
  for (const round of isLong ? [plan] : [warmUp, ...Array(plan.rounds).fill(plan)]) {
    for (const [i, side] of order.reverse()) {
      const result = await workload(side, round)
      await side.store.settle()
      if (round !== warmUp) rounds[i].push(result)
    }
  }
  const medianOf = numbers => numbers.indexOf(quantile(numbers, 0.5))
  if (flags.beside === undefined) return rounds.map(all => all[medianOf(all.map(it => it.rate))])
  const at = medianOf(rounds[0].map(({ rate }, round) => rate / rounds[1][round].rate))
  return rounds.map(all => all[at])
}

function resultOf(name, rival, [ours, theirs]) {
  const latencyOf = ({ p50 = null, p99 = null }) => ({ p50, p99 })
  return {
    name,
    rangemesh: Math.round(ours.rate),
    [rival]: theirs ? Math.round(theirs.rate) : null,
    ratio: theirs ? Number((ours.rate / theirs.rate).toFixed(2)) : null,
    latencyMs: { rangemesh: latencyOf(ours), ...(theirs && { [rival]: latencyOf(theirs) }) }
  }
}

function row(name, ...cells) {
  if (flags.json) return
  const padded = cells.map((cell, i) => String(cell ?? '').padStart(i % 2 === 0 ? 12 : 19))
  console.log(name.padEnd(16) + padded.join(''))
}

async function* run({ rival, starters, workloads, isLong }) {
  const names = Object.keys(workloads).filter(name => wanted.includes(name))
  if (names.length === 0) return
  const sides = []
  try {
    for (const [i, start] of starters.entries()) {
      const store = await start()
      sides.push({ name: i === 0 ? 'rangemesh' : rival, store })
      if (!isLong) await store.load(plan.data.entries)
      await store.settle()
    }
    row('', 'rangemesh/s', 'p50 / p99 ms', `${rival}/s`, 'p50 / p99 ms', 'ratio')
    for (const name of names) {
      const result = resultOf(name, rival, await medians(workloads[name], sides, isLong))
      const [ours, theirs] = Object.values(result.latencyMs).map(({ p50, p99 }) =>
        p50 === null ? '' : `${p50.toFixed(2)} / ${p99.toFixed(2)}`
      )
      row(name, result.rangemesh, ours, result[rival], theirs, result.ratio)
      yield result
    }
  } finally {
    for (const { store } of sides) await store.stop()
  }
}

const results = []
for (const contest of CONTESTS) for await (const result of run(contest)) results.push(result)
if (flags.json) console.log(JSON.stringify({ results }))
