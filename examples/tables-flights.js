// Selects on two columns and joins on the peers. The flights and airports are from the
// vega-datasets package.
import { readFile } from 'node:fs/promises'
import { parse } from 'csv-parse/sync'
import { createPeer } from 'rangemesh'
import { tables } from 'rangemesh/tables'

const read = name =>
  readFile(new URL(`../data/${name}`, import.meta.resolve('vega-datasets')), 'utf8')

const first = await createPeer({ name: 'ada' })
const others = await Promise.all(
  ['bea', 'cyd', 'dot'].map(name => createPeer({ name, join: first.invite }))
)
const db = tables(first)

const flights = await db.create('flights', { grid: { delay: 0.6, distance: 0.4 }, cellRows: 64 })
await flights.insert(JSON.parse(await read('flights-5k.json')))
const airports = await db.create('airports', { grid: ['iata'] })
await airports.insert(parse(await read('airports.csv'), { columns: true }))
await first.settled()

const late = flights.select({ delay: { gte: 60 }, distance: { lt: 500 } })
const plan = await late.explain()
console.log(
  `${(await late.toArray()).length} short flights were an hour late. Finding them reads ${plan.read.rows} of ${plan.total.rows} rows.`
)

const bothEnds = {
  from: { table: 'airports', on: ['origin', 'iata'] },
  to: { table: 'airports', on: ['destination', 'iata'] }
}
console.log('\nOver four hours late:')
for await (const { flights, from, to } of db.join('flights', bothEnds, {
  where: { delay: { gt: 240 } }
})) {
  console.log(`  ${from.city} to ${to.city}, ${flights.delay} minutes`)
}

console.log('\nFlights for each worker. A few airports have most of them, so hashing is uneven:')
for (const strategy of ['hash', 'balanced']) {
  const { loads, lowerBound } = await db.join('flights', bothEnds, { strategy }).explain()
  console.log(`  ${strategy.padEnd(8)}  ${loads.join(' ')}  (lower bound ${lowerBound})`)
}

await Promise.all([first, ...others].map(peer => peer.close()))
