// The flights and airports are from the vega-datasets package.
import assert from 'node:assert/strict'
import { fileURLToPath } from 'node:url'
import { createPeer } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { startCluster } from 'rangemesh/testing'
import { run } from '../support/command-line.js'
import { assertSameRows, matches, vegaRows } from '../support/tables.js'

describe('tables on eight peer processes', function () {
  this.timeout(300_000)
  const flights = vegaRows('flights-20k.json')
  const FROM = { from: { table: 'airports', on: ['origin', 'iata'] } }
  const FROM_AND_TO = { ...FROM, to: { table: 'airports', on: ['destination', 'iata'] } }
  let cluster, client, db

  before(async () => {
    cluster = await startCluster({ peers: 8 })
    client = await cluster.connect()
    db = tables(client)
    await (await db.create('flights', { grid: { delay: 0.6, distance: 0.4 } })).insert(flights)
    await (await db.create('airports', { grid: ['iata'] })).insert(vegaRows('airports.csv'))
    await client.settled()
  })
  after(() => cluster.stop())

  function assertComplete(results) {
    assertSameRows(
      results.map(result => result.flights),
      flights
    )
    assert.ok(
      results.every(
        ({ flights, from, to }) =>
          from.iata === flights.origin && (to === undefined || to.iata === flights.destination)
      )
    )
  }

  for (const [name, others, most] of [
    ['origin', FROM, 1.05],
    ['origin and destination', FROM_AND_TO, 1.1]
  ]) {
    it(`join flights to airports on ${name}, within ${most} of the lower bound`, async () => {
      assertComplete(await db.join('flights', others).toArray())
      const [balanced, hash] = await Promise.all(
        [undefined, 'hash'].map(strategy => db.join('flights', others, { strategy }).explain())
      )
      assert.deepEqual([balanced.loads.length, balanced.lowerBound], [8, 2500])
      assert.ok(Math.max(...balanced.loads) <= most * 2500, String(balanced.loads))
      assert.ok(Math.max(...hash.loads) > 1.3 * 2500, String(hash.loads))
    })
  }

  it('finish a join or fail it clearly when a worker is killed, and then join without it', async () => {
    const results = []
    const [victim] = cluster.peers.slice(-1)
    try {
      for await (const result of db.join('flights', FROM_AND_TO))
        if (results.push(result) === 1) await victim.kill()
      assertComplete(results)
    } catch (error) {
      assert.equal(error.code, 'UNAVAILABLE', error.stack)
      assert.match(error.message, new RegExp(`${victim.name} failed`))
    }
    assertComplete(await db.join('flights', FROM_AND_TO).toArray())
    await victim.restart()
    await client.settled()
  })
})

describe('a table of 200,000 flights', function () {
  this.timeout(300_000)
  let peer
  before(async () => {
    peer = await createPeer()
  })
  after(() => peer.close())

  it('answers a select by reading under 5% of them, and shrinks its directory after deletes', async () => {
    const rows = vegaRows('flights-200k.json').map((row, n) => ({ ...row, tenth: n % 10 }))
    const table = await tables(peer).create('many', { grid: { delay: 0.6, distance: 0.4 } })
    await table.insert(rows)
    const where = { delay: { gte: 60, lte: 90 }, distance: { gte: 1000, lt: 1500 } }
    const found = await table.select(where).toArray()
    assert.equal(found.length, 806)
    assertSameRows(
      found,
      rows.filter(row => matches(row, where))
    )
    const { read, total } = await table.select(where).explain()
    assert.ok(total.rows === 200_000 && read.rows < 10_000, String(read.rows))

    assert.equal(await table.delete({ tenth: { ne: 0 } }), 180_000)
    const { cells } = await table.describe()
    assert.ok(cells < total.cells / 2, `${cells} of ${total.cells}`)
    assertSameRows(
      await table.select().toArray(),
      rows.filter(({ tenth }) => tenth === 0)
    )
  })
})

describe('the example of tables', () => {
  it('prints its results and exits by itself', async () => {
    const { status, stdout, stderr } = await run([], {
      script: fileURLToPath(new URL('../../examples/tables-flights.js', import.meta.url))
    })
    assert.deepEqual([status, stderr], [0, ''])
    assert.match(
      stdout,
      /^126 short flights[^]*Atlanta to Newark, 365 minutes[^]*balanced +1250 1250 1250 1250/
    )
  })
})
