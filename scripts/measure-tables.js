// Prints the figures in docs/tables.md, or with `joins` or `grid` one half of them. The data is
// from the vega-datasets package.
import { tables } from 'rangemesh/tables'
import { startCluster } from 'rangemesh/testing'
import { loadsOf } from '../test/support/outcomes.js'
import { distribute, rebalance, rowsMoved } from '../dist/layers/tables/plan/distribute.js'
import { host } from '../dist/layers/tables/query/shares.js'
import { findTable } from '../dist/layers/tables/storage/catalog.js'
import { ownersOf } from '../dist/layers/tables/storage/owners.js'
import { piecesFor } from '../dist/layers/tables/storage/pieces.js'
import { StoredTable } from '../dist/layers/tables/storage/stored-table.js'
import { vegaRows } from '../test/support/tables.js'

const GRID = { delay: 0.6, distance: 0.4 }
const FROM = { from: { table: 'airports', on: ['origin', 'iata'] } }
const FROM_AND_TO = { ...FROM, to: { table: 'airports', on: ['destination', 'iata'] } }

async function timed(label, run) {
  const start = performance.now()
  const result = await run()
  console.log(`${label}: ${result} rows in ${Math.round(performance.now() - start)} ms`)
}

async function measureJoins(client) {
  const db = tables(client)
  const [flights, airports] = ['flights-20k.json', 'airports.csv'].map(vegaRows)
  await (await db.create('flights', { grid: GRID })).insert(flights)
  await (await db.create('airports', { grid: ['iata'] })).insert(airports)
  await client.settled()
  for (const [on, others] of [
    ['origin', FROM],
    ['origin and destination', FROM_AND_TO]
  ]) {
    for (const strategy of ['balanced', 'greedy', 'hash']) {
      const join = db.join('flights', others, { strategy })
      const { shape, loads, lowerBound } = await join.explain()
      const ratio = (Math.max(...loads) / lowerBound).toFixed(2)
      await timed(
        `join on ${on}, ${strategy}, ${shape.join('×')}, largest load ${ratio} × ${lowerBound}`,
        async () => (await join.toArray()).length
      )
    }
  }
  await timed('join on origin with a Map, in this process', () => {
    const byCode = new Map(airports.map(airport => [airport.iata, airport]))
    return flights.map(flight => ({ flights: flight, from: byCode.get(flight.origin) })).length
  })
}

async function measureRebalancing(client, name) {
  const table = new StoredTable(client, await findTable(client, name, {}))
  const { members, ownerOf } = await ownersOf(table, {})
  const { pieces, hosts } = host(
    piecesFor(table.definition, await table.survey({}), []),
    members,
    ownerOf,
    table.definition.cellRows
  )
  const sizes = pieces.map(({ rows }) => rows)
  const mean = sizes.reduce((a, b) => a + b) / members.length
  console.log(`${name} as it is owned: ${loadsOf(sizes, hosts, members.length).join(' ')}`)
  for (const [how, assignment] of [
    ['rebalanced', rebalance(sizes, hosts, members.length)],
    ['afresh', distribute(sizes, members.length)]
  ]) {
    const ratio = (Math.max(...loadsOf(sizes, assignment, members.length)) / mean).toFixed(3)
    console.log(
      `  ${how}: ${rowsMoved(sizes, hosts, assignment)} rows moved, largest share ${ratio} × the mean`
    )
  }
}

async function measureGrid(client) {
  const table = await tables(client).create('many', { grid: GRID })
  await timed('insert', () =>
    table.insert(vegaRows('flights-200k.json').map((row, n) => ({ ...row, tenth: n % 10 })))
  )
  await client.settled()
  const selection = table.select({ delay: { gte: 60, lte: 90 }, distance: { gte: 1000, lt: 1500 } })
  await timed(
    `select ${JSON.stringify(await selection.explain())}`,
    async () => (await selection.toArray()).length
  )
  await timed('delete', () => table.delete({ tenth: { ne: 0 } }))
  console.log(`cells after the delete: ${(await table.describe()).cells}`)
}

async function onCluster(peers, measure) {
  const cluster = await startCluster({ peers })
  try {
    await measure(await cluster.connect())
  } finally {
    await cluster.stop()
  }
}

const [only] = process.argv.slice(2)
if (only !== 'grid') {
  await onCluster(8, async client => {
    await measureJoins(client)
    await measureRebalancing(client, 'flights')
  })
}
if (only !== 'joins') await onCluster(1, measureGrid)
