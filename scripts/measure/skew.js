// Whether even loads shorten a join: the processor time of the busiest of eight workers.
import { writeFileSync } from 'node:fs'
import { tables } from 'rangemesh/tables'
import { AS_FOUND, parseGroup } from '../../dist/layers/tables/query/asked.js'
import { parseJoin } from '../../dist/layers/tables/query/join-query.js'
import { explainJoin, join } from '../../dist/layers/tables/query/join.js'
import { barPlot } from './bar-plot.js'
import { withMesh } from './mesh.js'
import { cpuMs } from './processes.js'

const PLOT = new URL('../../docs/images/join-skew.svg', import.meta.url)
const SKEWS = [0, 0.5, 1, 1.5]
const STRATEGIES = ['hash', 'greedy', 'balanced']
const PRODUCTS = 200
const ROUNDS = 3
const GROUPING = parseGroup(AS_FOUND, ['kind'], { n: 'count', sold: { sum: 'amount' } })

function skewPlot(results) {
  const bars = results.map(({ skew, strategy, evensReading, busiestMs }) => ({
    panel: evensReading ? 'The reading is evened out' : 'Owners read their own rows',
    group: `skew ${skew}`,
    series: strategy,
    value: busiestMs
  }))
  return barPlot('Processor time of the busiest of eight workers, in ms', bars)
}

/** The product of rank r has a share of the rows in proportion to 1 / r ** skew. */
function sales(count, skew) {
  const weights = Array.from({ length: PRODUCTS }, (_, rank) => (rank + 1) ** -skew)
  const total = weights.reduce((a, b) => a + b)
  return weights
    .flatMap((weight, product) => Array(Math.round((count * weight) / total)).fill(product))
    .map((product, n) => ({ day: n % 365, product, amount: n % 100 }))
}

const median = values => values.toSorted((a, b) => a - b)[values.length >> 1]

/** Each peer's processor time for one join. */
async function timeJoin(cluster, db, query, rows) {
  const before = cluster.peers.map(peer => cpuMs(peer.pid))
  let joined = 0
  for await (const groups of join(db, query, GROUPING, { call: {} })) {
    for (const { n } of groups) joined += n
  }
  if (joined !== rows) throw new Error(`The join gave ${joined} rows for ${rows}.`)
  return cluster.peers.map((peer, at) => cpuMs(peer.pid) - before[at])
}

/** The tables of all skews are in the mesh together, so each belongs to two or three peers. */
export function skew(count = 50_000) {
  return withMesh({ peers: 8 }, 0, async (cluster, db) => {
    const products = Array.from({ length: PRODUCTS }, (_, id) => ({ id, kind: id % 10 }))
    await (await tables(db).create('products')).insert(products)
    const cases = []
    for (const skew of SKEWS) {
      const table = await tables(db).create(`sales ${skew}`, { grid: ['day'] })
      const rows = await table.insert(sales(count, skew))
      for (const evensReading of [false, true]) {
        for (const strategy of STRATEGIES) {
          const query = parseJoin(table.name, { products: { on: ['product', 'id'] } }, {}, strategy)
          cases.push({ skew, rows, query: { ...query, evensReading }, times: [] })
        }
      }
    }
    await db.settled({ timeout: 600_000 })
    // These runs also warm the peers up.
    const loads = new Map()
    for (const { skew, query, rows } of cases.filter(({ query }) => query.evensReading)) {
      const plan = await explainJoin(db, query, {})
      loads.set(`${skew} ${query.strategy}`, (8 * Math.max(...plan.loads)) / rows)
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const { query, rows, times } of cases)
        times.push(await timeJoin(cluster, db, query, rows))
    }
    const results = cases.map(({ skew, query: { strategy, evensReading }, times }) => ({
      skew,
      strategy,
      evensReading,
      loadOverMean: loads.get(`${skew} ${strategy}`),
      busiestMs: Math.round(median(times.map(peers => Math.max(...peers)))),
      allMs: Math.round(median(times.map(peers => peers.reduce((a, b) => a + b))))
    }))
    writeFileSync(PLOT, skewPlot(results))
    return results
  })
}
