// rangemesh beside etcd, Level and the limit (bench/bare/). docs/performance.md gives the method.
// Usage: npm run bench -- [--quick] [--only NAME,…] [--rounds N] [--warm SECONDS]
//   [--beside released|DIR] [--json]
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { packageAt, released } from '../test/support/released.js'
import { startBare } from './bench/bare/index.js'
import { etcdVersion, startEtcd } from './bench/etcd.js'
import { startBareDoor, startDoor, startGateway } from './bench/http.js'
import { startEmbedded, startLevel } from './bench/level.js'
import { startRangemesh } from './bench/rangemesh.js'
import { headingOf, resultOf, rowOf } from './bench/report.js'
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
  warmMs: 3000,
  roundMs: 1000,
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
const besideEtcd = (rangemesh, etcd, limit) => ({
  rival: 'etcd',
  limit: 'limit',
  starters: { rangemesh, ...(version && { etcd }), limit }
})
let etcd = besideEtcd(startRangemesh, startEtcd, startBare)
let gateways = [besideEtcd(startDoor, startGateway, startBareDoor)]
let level = {
  rival: 'level',
  limit: 'level',
  starters: { rangemesh: startEmbedded, level: startLevel }
}
if (flags.beside !== undefined) {
  // Another version of rangemesh takes the place of both rivals, and there is no limit.
  const other = flags.beside === 'released' ? await released() : packageAt(resolve(flags.beside))
  const besideOther = start => ({
    rival: 'other',
    starters: { rangemesh: start, other: () => start(other) }
  })
  etcd = besideOther(startRangemesh)
  level = besideOther(startEmbedded)
  gateways = []
}
/**
 * Each contest has stores of its own, of which `rival` and `limit` name one each. A long one is one
 * round on empty stores.
 */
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
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))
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

async function rest(store) {
  await store.settle()
  await store.rest?.()
}

/** Lets Node compile the workload's path. etcd's client has one path for all rows. */
async function warmUp(workload, side) {
  const roundMs = side.name === 'etcd' && side.isWarm ? plan.roundMs : plan.warmMs
  await workload(side, { ...plan, roundMs, loadKeys: 30_000 })
  await rest(side.store)
  side.isWarm = true
}

/**
 * The median round of each side, or beside another version the round whose ratio is the median.
 * The stores take turns at going first, and each starts from rest.
 */
async function medians(workload, sides, isLong) {
  const rounds = sides.map(() => [])
  const order = [...sides.entries()]
  if (!isLong) for (const [, side] of order.reverse()) await warmUp(workload, side)
  for (let round = 0; round < (isLong ? 1 : plan.rounds); round++) {
    for (const [i, side] of order.reverse()) {
      rounds[i].push(await workload(side, plan))
      await rest(side.store)
    }
  }
  const medianOf = numbers => numbers.indexOf(quantile(numbers, 0.5))
  if (flags.beside === undefined) return rounds.map(all => all[medianOf(all.map(it => it.rate))])
  const at = medianOf(rounds[0].map(({ rate }, round) => rate / rounds[1][round].rate))
  return rounds.map(all => all[at])
}

async function* run(contest) {
  const { starters, workloads, isLong } = contest
  const names = Object.keys(workloads).filter(name => wanted.includes(name))
  if (names.length === 0) return
  const sides = []
  try {
    for (const [name, start] of Object.entries(starters)) {
      const store = await start()
      sides.push({ name, store })
      if (!isLong) await store.load(plan.data.entries)
      await rest(store)
    }
    if (!flags.json) console.log(headingOf(contest))
    for (const name of names) {
      const rounds = await medians(workloads[name], sides, isLong)
      const bySide = Object.fromEntries(sides.map((side, i) => [side.name, rounds[i]]))
      const result = resultOf(name, contest, bySide)
      if (!flags.json) console.log(rowOf(result, contest))
      yield result
    }
  } finally {
    for (const { store } of sides) await store.stop()
  }
}

const results = []
for (const contest of CONTESTS) for await (const result of run(contest)) results.push(result)
if (flags.json) console.log(JSON.stringify({ results }))
