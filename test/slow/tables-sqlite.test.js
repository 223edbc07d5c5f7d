// Random questions and changes, put to tables on real processes and to SQLite. The flights and
// airports are from the vega-datasets package. SEED repeats a run, and ROUNDS lengthens it.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { tables } from 'rangemesh/tables'
import { startCluster } from 'rangemesh/testing'
import initSqlJs from 'sql.js'
import { assertSameRows, sample, SEED, vegaRows } from '../support/tables.js'

const STEPS = 48 * Number(process.env.ROUNDS ?? 1)
const COLUMNS = ['id', 'delay', 'distance', 'origin', 'destination']

const flights = vegaRows('flights-5k.json').map(({ delay, distance, origin, destination }, id) => ({
  id,
  delay: id % 50 === 0 ? null : delay,
  distance,
  origin,
  destination
}))
const used = new Set(flights.map(flight => flight.origin))
// Without one state, so that some flights have no match.
const airports = vegaRows('airports.csv')
  .filter(({ iata, state }) => used.has(iata) && state !== 'TX')
  .map(({ iata, state }) => ({ iata, state }))
const routes = vegaRows('flights-airport.csv')
  .filter((_, at) => at % 3 === 0)
  .map(({ origin, destination, count }) => ({ a: origin, b: destination, yearly: Number(count) }))

const valueOf = column => fc.constantFrom(...flights.flatMap(flight => flight[column] ?? []))
const test = fc.constantFrom(...COLUMNS).chain(column => {
  const value = valueOf(column)
  const comparison = fc.oneof(
    ...['gt', 'gte', 'lt', 'lte'].map(operator => fc.record({ [operator]: value })),
    ...['eq', 'ne'].map(operator => fc.record({ [operator]: fc.option(value) })),
    fc.record({ in: fc.array(value, { minLength: 1, maxLength: 20 }) })
  )
  return fc.record({ [column]: comparison })
})
const where = fc.oneof(
  test,
  fc.tuple(test, test).map(([a, b]) => ({ ...a, ...b })),
  fc.tuple(test, test).map(or => ({ or }))
)
const step = fc.record({
  where,
  columns: fc.shuffledSubarray(COLUMNS, { minLength: 1, maxLength: 2 }),
  direction: fc.constantFrom('asc', 'desc'),
  number: fc.integer({ min: 1, max: 200 }),
  optional: fc.boolean(),
  strategy: fc.constantFrom('balanced', 'greedy', 'hash')
})

const OPERATORS = { eq: 'IS', ne: 'IS NOT', in: 'IN', gt: '>', gte: '>=', lt: '<', lte: '<=' }

function literal(value) {
  if (Array.isArray(value)) return `(${value.map(literal)})`
  return typeof value === 'string' ? `'${value}'` : String(value)
}

function sqlOf(where) {
  const parts = Object.entries(where).flatMap(([column, wanted]) =>
    column === 'or'
      ? `(${wanted.map(sqlOf).join(' OR ')})`
      : Object.entries(wanted).map(([is, value]) => `${column} ${OPERATORS[is]} ${literal(value)}`)
  )
  return `(${parts.join(' AND ')})`
}

describe('tables and SQLite', () => {
  let cluster, client, db, table, sqlite
  after(() => cluster?.stop())

  function sql(text) {
    const [{ columns, values } = { values: [] }] = sqlite.exec(text)
    return values.map(row => Object.fromEntries(row.map((value, at) => [columns[at], value])))
  }
  const replace = (name, rows) =>
    sql(`REPLACE INTO ${name} VALUES ${rows.map(row => literal(Object.values(row)))}`)

  const MEASURES = {
    n: 'count',
    known: { count: 'delay' },
    total: { sum: 'delay' },
    mean: { avg: 'delay' },
    first: { min: 'origin' },
    far: { max: 'distance' }
  }
  const MEASURES_SQL =
    'COUNT(*) n, COUNT(delay) known, SUM(delay) total, AVG(delay) mean, MIN(origin) first, MAX(distance) far'

  const kinds = {
    async select({ where }) {
      const expected = sql(`SELECT * FROM flights WHERE ${sqlOf(where)}`)
      assertSameRows(await table.select(where).toArray(), expected)
    },
    async order({ where, columns, direction, number }) {
      const orderBy = [[columns[0], direction], 'id']
      assert.deepEqual(
        await table.select(where, { columns, orderBy, limit: number }).toArray(),
        sql(`SELECT ${columns} FROM flights WHERE ${sqlOf(where)}
          ORDER BY ${columns[0]} ${direction}, id LIMIT ${number}`)
      )
    },
    async group({ where, columns }) {
      assert.deepEqual(
        await table.select(where).group(columns, MEASURES),
        sql(`SELECT ${columns}, ${MEASURES_SQL} FROM flights WHERE ${sqlOf(where)}
          GROUP BY ${columns} ORDER BY ${columns}`)
      )
    },
    async joinOnTwoColumns({ where, optional, strategy }) {
      const on = [
        ['origin', 'a'],
        ['destination', 'b']
      ]
      const join = db.join('flights', { routes: { on, optional } }, { where, strategy })
      assertSameRows(
        (await join.toArray()).map(m => ({ id: m.flights.id, yearly: m.routes?.yearly ?? null })),
        sql(`SELECT id, yearly FROM flights ${optional ? 'LEFT' : ''} JOIN routes
          ON origin = a AND destination = b WHERE ${sqlOf(where)}`)
      )
    },
    async groupedJoin({ where, optional, strategy }) {
      const others = {
        from: { table: 'airports', on: ['origin', 'iata'] },
        to: { table: 'airports', on: ['destination', 'iata'], optional }
      }
      const join = db.join('flights', others, { where, strategy })
      assert.deepEqual(
        await join.group(['from.state', 'to.state'], MEASURES),
        sql(`SELECT f.state "from.state", t.state "to.state", ${MEASURES_SQL} FROM flights
          JOIN airports f ON origin = f.iata
          ${optional ? 'LEFT' : ''} JOIN airports t ON destination = t.iata
          WHERE ${sqlOf(where)} GROUP BY 1, 2 ORDER BY 1, 2`)
      )
    },
    async update({ where, number }) {
      const some = { and: [where], id: { gte: number * 20, lt: number * 20 + 600 } }
      const rows = await table.update(some, row => ({ ...row, distance: row.distance + number }))
      sql(`UPDATE flights SET distance = distance + ${number}
        WHERE ${sqlOf(where)} AND ${sqlOf({ id: some.id })}`)
      assert.equal(rows, sqlite.getRowsModified())
    },
    async upsert({ number }) {
      const rows = flights.slice(0, number).map(row => ({ ...row, id: row.id * 40 + number }))
      await table.upsert(rows)
      replace('flights', rows)
    },
    async delete({ where, number }) {
      const id = { gte: number * 20, lt: number * 20 + 100 }
      const rows = await table.delete({ and: [where], id })
      sql(`DELETE FROM flights WHERE ${sqlOf(where)} AND ${sqlOf({ id })}`)
      assert.equal(rows, sqlite.getRowsModified())
    }
  }

  it('agree while a peer joins and another is killed', async function () {
    this.timeout(STEPS * 6000)
    sqlite = new (await initSqlJs()).Database()
    sql(`CREATE TABLE flights (${COLUMNS}, PRIMARY KEY (id));
      CREATE TABLE airports (iata, state); CREATE INDEX codes ON airports (iata);
      CREATE TABLE routes (a, b, yearly); CREATE INDEX ends ON routes (a, b)`)
    cluster = await startCluster({ peers: 3 })
    client = await cluster.connect()
    db = tables(client)
    table = await db.create('flights', { grid: ['delay', 'distance'], key: ['id'] })
    await db.create('airports', { grid: ['iata'] })
    await db.create('routes')
    for (const [name, rows] of Object.entries({ flights, airports, routes })) {
      await (await db.open(name)).insert(rows)
      replace(name, rows)
    }

    const names = Object.keys(kinds)
    let joining, killing
    for (const [at, drawn] of sample(step, STEPS).entries()) {
      // Neither is awaited here, so each strikes during the steps that follow.
      if (at === STEPS / 6) joining = cluster.add()
      if (at === STEPS / 2) killing = joining.then(() => cluster.peers[SEED % 3].kill())
      const name = names[(at + SEED) % names.length]
      await kinds[name](drawn).catch(cause => {
        throw new Error(`SEED=${SEED}, ${name} ${JSON.stringify(drawn)}: ${cause.message}`, {
          cause
        })
      })
    }
    await killing
    assertSameRows(await table.select().toArray(), sql('SELECT * FROM flights'))
  })
})
