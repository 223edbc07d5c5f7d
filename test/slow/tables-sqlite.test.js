// Random questions and changes, put to tables on real processes and to SQLite. The flights and
// airports are from the vega-datasets package. SEED repeats a run, and ROUNDS lengthens it.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { tables } from 'rangemesh/tables'
import { startCluster } from 'rangemesh/testing'
import initSqlJs from 'sql.js'
import { assertSameRows, sample, SEED, vegaRows } from '../support/tables.js'

const STEPS = 60 * Number(process.env.ROUNDS ?? 1)
const COLUMNS = ['id', 'delay', 'distance', 'origin', 'destination', 'date']

const flights = vegaRows('flights-5k.json').map(
  ({ delay, distance, origin, destination, date }, id) => ({
    id,
    delay: id % 50 === 0 ? null : delay,
    distance,
    origin,
    destination,
    // They are all of one year.
    date: id % 70 === 0 ? null : `${1998 + (id % 4)}${date.slice(4).replaceAll('/', '-')}`
  })
)
const used = new Set(flights.map(flight => flight.origin))
// Without one state, so that some flights have no match.
const airports = vegaRows('airports.csv')
  .filter(({ iata, state }) => used.has(iata) && state !== 'TX')
  .map(({ iata, state }) => ({ iata, state }))
const routes = vegaRows('flights-airport.csv')
  .filter((_, at) => at % 3 === 0)
  .map(({ origin, destination, count }) => ({ a: origin, b: destination, yearly: Number(count) }))

const valueOf = column => fc.constantFrom(...flights.flatMap(flight => flight[column] ?? []))
const searches = text =>
  fc.oneof(
    fc.tuple(text, fc.nat(7)).map(([text, to]) => ({ startsWith: text.slice(0, to) })),
    fc.tuple(text, fc.nat(6)).map(([text, at]) => ({ contains: text.substr(at % text.length, 2) }))
  )
const test = fc.constantFrom(...COLUMNS).chain(column => {
  const value = valueOf(column)
  const comparison = fc.oneof(
    ...['gt', 'gte', 'lt', 'lte'].map(operator => fc.record({ [operator]: value })),
    ...['eq', 'ne'].map(operator => fc.record({ [operator]: fc.option(value) })),
    fc.record({ in: fc.array(value, { minLength: 1, maxLength: 20 }) }),
    fc.record({ notIn: fc.array(value, { minLength: 1, maxLength: 20 }) }),
    ...(typeof flights[1][column] === 'string' ? [searches(value), searches(value)] : [])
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
  period: fc.constantFrom('year', 'month', 'day'),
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

const PERIODS = {
  year: "CAST(strftime('%Y', date) AS INTEGER)",
  month: "strftime('%Y-%m', date)",
  day: 'date(date)'
}

function sqlTest(column, is, value) {
  if (is === 'notIn') return `(${column} IS NULL OR ${column} NOT IN ${literal(value)})`
  if (is === 'startsWith') return `${column} GLOB '${value}*'`
  if (is === 'contains') return `instr(${column}, '${value}') > 0`
  return `${column} ${OPERATORS[is]} ${literal(value)}`
}

function sqlOf(where) {
  const parts = Object.entries(where).flatMap(([column, wanted]) =>
    column === 'or'
      ? `(${wanted.map(sqlOf).join(' OR ')})`
      : Object.entries(wanted).map(([is, value]) => sqlTest(column, is, value))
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
    places: { countDistinct: 'destination' },
    delays: { countDistinct: 'delay' },
    total: { sum: 'delay' },
    mean: { avg: 'delay' },
    first: { min: 'origin' },
    far: { max: 'distance' }
  }
  const MEASURES_SQL =
    'COUNT(*) n, COUNT(delay) known, COUNT(DISTINCT destination) places, COUNT(DISTINCT delay) delays, SUM(delay) total, AVG(delay) mean, MIN(origin) first, MAX(distance) far'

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
    async someGroups({ where, period, number, direction }) {
      const having = { or: [{ n: { gte: 1 + (number % 8) } }, { mean: { gt: number } }] }
      const options = { having, orderBy: [['places', direction]], limit: number }
      assert.deepEqual(
        await table.select(where).group([{ [period]: 'date' }, 'origin'], MEASURES, options),
        sql(`SELECT ${PERIODS[period]} ${period}, origin, ${MEASURES_SQL} FROM flights
          WHERE ${sqlOf(where)} GROUP BY 1, 2 HAVING ${sqlOf(having)}
          ORDER BY places ${direction}, 1, 2 LIMIT ${number}`)
      )
    },
    async inTransaction({ where, columns, direction, number }) {
      const id = { gte: number * 20, lt: number * 20 + 100 }
      const rows = flights.slice(0, 20).map(row => ({ ...row, id: row.id * 7 + number * 20 }))
      const found = await client.transaction(async tx => {
        const own = await tables(tx).open('flights')
        await own.delete({ and: [where], id })
        await own.upsert(rows)
        await own.update({ id }, row => ({ ...row, distance: row.distance + number }))
        const orderBy = [[columns[0], direction], 'id']
        return own.select(where, { columns, orderBy, limit: number }).toArray()
      })
      sql(`DELETE FROM flights WHERE ${sqlOf(where)} AND ${sqlOf({ id })}`)
      replace('flights', rows)
      sql(`UPDATE flights SET distance = distance + ${number} WHERE ${sqlOf({ id })}`)
      assert.deepEqual(
        found,
        sql(`SELECT ${columns} FROM flights WHERE ${sqlOf(where)}
          ORDER BY ${columns[0]} ${direction}, id LIMIT ${number}`)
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
    async groupedJoin({ where, optional, strategy, number }) {
      const having = { places: { gt: number % 3 } }
      const others = {
        from: { table: 'airports', on: ['origin', 'iata'] },
        to: { table: 'airports', on: ['destination', 'iata'], optional }
      }
      const join = db.join('flights', others, { where, strategy })
      assert.deepEqual(
        await join.group(['from.state', 'to.state'], MEASURES, { having }),
        sql(`SELECT f.state "from.state", t.state "to.state", ${MEASURES_SQL} FROM flights
          JOIN airports f ON origin = f.iata
          ${optional ? 'LEFT' : ''} JOIN airports t ON destination = t.iata
          WHERE ${sqlOf(where)} GROUP BY 1, 2 HAVING ${sqlOf(having)} ORDER BY 1, 2`)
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
