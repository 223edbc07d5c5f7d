// rangemesh beside etcd. docs/performance.md gives the method.
// Usage: npm run bench -- [--quick] [--only NAME,…] [--json]
import { parseArgs } from 'node:util'
import { etcdVersion, startEtcd } from './bench/etcd.js'
import { startRangemesh } from './bench/rangemesh.js'
import { quantile } from './bench/timing.js'
import { dataSet, WORKLOADS } from './bench/workloads.js'

const { values: flags } = parseArgs({
  options: { json: { type: 'boolean' }, quick: { type: 'boolean' }, only: { type: 'string' } }
})
const wanted = flags.only?.split(',') ?? Object.keys(WORKLOADS)
const unknown = wanted.find(name => !Object.hasOwn(WORKLOADS, name))
if (unknown !== undefined) {
  console.error(
    `There is no benchmark "${unknown}". They are ${Object.keys(WORKLOADS).join(', ')}.`
  )
  process.exit(2)
}
const pace = flags.quick
  ? { rounds: 1, warmMs: 900, roundMs: 600, loadKeys: 30_000 }
  : { rounds: 3, warmMs: 4000, roundMs: 1500, loadKeys: 100_000 }
const plan = { ...pace, data: dataSet(100_000) }
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => process.exit(1))

const version = etcdVersion()
console.error(
  version === undefined
    ? 'etcd is not installed, so rangemesh runs alone. On Debian: apt-get install etcd-server'
    : `Beside etcd ${version}.`
)
const starters = { rangemesh: startRangemesh, ...(version !== undefined && { etcd: startEtcd }) }
const sides = []
const results = []

/**
 * One round to warm up, then the median of the rest. The stores take turns, and each starts from
 * rest.
 */
async function measure(name) {
  const rounds = sides.map(() => [])
  for (let round = 0; round <= plan.rounds; round++) {
    for (const [i, side] of sides.entries()) {
      const result = await WORKLOADS[name](
        side,
        round === 0 ? { ...plan, roundMs: plan.warmMs } : plan
      )
      await side.store.settle()
      if (round > 0) rounds[i].push(result)
    }
  }
  const medians = rounds.map(all =>
    all.find(
      ({ rate }) =>
        rate ===
        quantile(
          all.map(result => result.rate),
          0.5
        )
    )
  )
  const [ours, theirs] = medians.map(({ rate }) => Math.round(rate))
  const latency = Object.fromEntries(
    sides.map((side, i) => [
      side.name,
      { p50: medians[i].p50 ?? null, p99: medians[i].p99 ?? null }
    ])
  )
  return {
    name,
    rangemesh: ours,
    etcd: theirs ?? null,
    ratio: theirs === undefined ? null : Number((ours / theirs).toFixed(2)),
    latencyMs: latency
  }
}

function row(...cells) {
  console.log(
    cells
      .map((cell, i) =>
        i === 0 ? cell.padEnd(12) : String(cell ?? '').padStart(i % 2 === 1 ? 12 : 17)
      )
      .join('')
  )
}

try {
  for (const [name, start] of Object.entries(starters)) {
    const store = await start()
    sides.push({ name, store })
    await store.load(plan.data.entries)
    await store.settle()
  }
  if (!flags.json) row('', 'rangemesh/s', 'p50 / p99 ms', 'etcd/s', 'p50 / p99 ms', 'ratio')
  for (const name of Object.keys(WORKLOADS).filter(name => wanted.includes(name))) {
    const result = await measure(name)
    const latency = ({ p50, p99 } = {}) => (p50 ? `${p50.toFixed(2)} / ${p99.toFixed(2)}` : '')
    results.push(result)
    if (!flags.json)
      row(
        name,
        result.rangemesh,
        latency(result.latencyMs.rangemesh),
        result.etcd,
        latency(result.latencyMs.etcd),
        result.ratio
      )
  }
  if (flags.json) console.log(JSON.stringify({ results }))
} finally {
  for (const { store } of sides) await store.stop()
}
