import assert from 'node:assert/strict'
import { tables } from 'rangemesh/tables'
import { meantBy } from '../../../dist/layers/tables/column-checks.js'
import { sorted } from '../../../dist/layers/tables/worker/sort.js'
import { workerStocks } from '../../support/scratch.js'
import { assertSameRows, startPeers, times } from '../../support/tables.js'

const INVALID = message => ({ code: 'INVALID_ARGUMENT', message })

describe('questions to tables', () => {
  const sales = [
    { year: 2023, month: 1, shop: 'north', amount: 10 },
    { year: 2023, month: 2, shop: 'north', amount: 0.1 },
    { year: 2024, month: 1, shop: 'south', amount: 0.2 },
    { year: 2024, month: 2, shop: 'south', amount: null },
    { year: 2024, amount: 5 }
  ]
  const plan = [
    { year: 2023, month: 2, goal: 7 },
    { year: 2024, month: 1, goal: 8 },
    { year: 2024, goal: 9 }
  ]
  const BY_MONTH = [
    ['year', 'year'],
    ['month', 'month']
  ]
  let peers, db, table

  async function filled(name, rows, options) {
    const made = await db.create(name, options)
    await made.insert(rows)
    return made
  }
  before(async () => {
    peers = await startPeers(2)
    db = tables(peers[0])
    table = await filled('sales', sales, { grid: ['year', 'month'], cellRows: 1 })
    await filled('plan', plan)
  })
  after(() => Promise.all(peers.map(peer => peer.close())))

  it('give groups in order, with missing values as one and left out of measures', async () => {
    const measures = {
      rows: 'count',
      known: { count: 'amount' },
      mean: { avg: 'amount' },
      last: { max: 'month' }
    }
    assert.deepEqual(await table.select().group(['shop'], measures), [
      { shop: null, rows: 1, known: 1, mean: 5, last: null },
      { shop: 'north', rows: 2, known: 2, mean: 5.05, last: 2 },
      { shop: 'south', rows: 2, known: 1, mean: 0.2, last: 2 }
    ])
    const top = table
      .select()
      .group(['year'], { n: 'count' }, { orderBy: [['n', 'desc']], limit: 1 })
    for await (const group of top) assert.deepEqual(group, { year: 2024, n: 3 })
    assert.equal((await top.toArray()).length, 1)
  })

  it('give a total of no rows, but no groups of them', async () => {
    const none = table.select({ year: 1900 })
    assert.deepEqual(await none.group([], { n: 'count', all: { sum: 'amount' } }), [
      { n: 0, all: null }
    ])
    assert.deepEqual(await none.group(['shop']), [])
    assert.equal(await (await db.create('empty')).select({ any: 1 }).count(), 0)
  })

  it('add up without losing small numbers beside large ones', async () => {
    const rows = [{ x: 1e16 }, ...times(100, () => ({ x: 1 })), { x: -1e16 }]
    const sums = await (await filled('sums', rows)).select().group([], { x: { sum: 'x' } })
    assert.deepEqual(sums, [{ x: 100 }])
  })

  it('choose columns, order by others, and stop at a limit', async () => {
    const options = { columns: ['shop'], orderBy: [['amount', 'desc']], limit: 3 }
    assert.deepEqual(await table.select({}, options).toArray(), [
      { shop: 'north' },
      {},
      { shop: 'south' }
    ])
    assert.equal((await table.select({}, { limit: 2 }).toArray()).length, 2)
    assert.deepEqual(await table.select({}, { limit: 0 }).toArray(), [])
    assert.equal(await table.select({}, { limit: 4 }).count(), 4)
  })

  it('order values of every type', async () => {
    const values = [null, false, true, -1, 2, '', '10', 'a\tb', [1], { a: 1 }]
    const mixed = await filled('mixed', values.map(v => ({ v })).reverse())
    const rows = await mixed.select({}, { orderBy: ['v'] }).toArray()
    assert.deepEqual(
      rows.map(({ v }) => v),
      values
    )
    assert.deepEqual(await mixed.select().group(['v']), rows)
  })

  it('match alternatives, and read only the cells of those', async () => {
    const grid = await filled(
      'grid',
      times(400, n => ({ x: n % 20, y: Math.floor(n / 20) })),
      { grid: ['x', 'y'], cellRows: 4 }
    )
    const edges = grid.select({ or: [{ x: 0 }, { y: 0 }] })
    assert.equal(await edges.count(), 39)
    assert.ok((await edges.explain()).read.rows < 160)
    const corners = ['x', 'y'].map(column => ({ or: [{ [column]: 0 }, { [column]: 19 }] }))
    assert.equal(await grid.select({ and: corners }).count(), 4)
    assert.equal(await grid.select({ or: [] }).count(), 0)
  })

  it('still test a column that is named or', async () => {
    const odd = await filled('odd', [{ or: 1 }, { or: 2 }, { or: 3 }])
    assert.deepEqual(await odd.select({ or: 1 }).toArray(), [{ or: 1 }])
    assert.equal(await odd.select({ or: [{ or: 1 }, { or: { gt: 2 } }] }).count(), 2)
  })

  it('join on several columns together, and keep rows without a match if asked', async () => {
    const matched = [
      { sales: sales[1], plan: plan[0] },
      { sales: sales[2], plan: plan[1] }
    ]
    assertSameRows(await db.join('sales', { plan: { on: BY_MONTH } }).toArray(), matched)
    assertSameRows(await db.join('sales', { plan: { on: BY_MONTH, optional: true } }).toArray(), [
      ...matched,
      ...[0, 3, 4].map(at => ({ sales: sales[at], plan: null }))
    ])
  })

  it('name the columns of a join by their table, unless only one has them', async () => {
    const options = { columns: ['sales.month', 'goal'], orderBy: [['plan.goal', 'desc']], limit: 1 }
    assert.deepEqual(await db.join('sales', { plan: { on: BY_MONTH } }, options).toArray(), [
      { sales: { month: 1 }, plan: { goal: 8 } }
    ])
    await filled('a.b', [{ 'c.d': 2023 }])
    assert.deepEqual(
      await db.join('sales', { 'a.b': { on: ['year', 'c.d'] } }).group(['a.b.c.d'], { n: 'count' }),
      [{ 'a.b.c.d': 2023, n: 2 }]
    )
  })

  it('answer more callers at once than a worker takes, also from inside a loop', async () => {
    const counts = await Promise.all(times(80, () => table.select().count()))
    assert.deepEqual(new Set(counts), new Set([5]))
    const nested = async () => {
      for await (const { year } of table.select({}, { orderBy: ['year'] })) {
        return await table.select({ year }).count()
      }
    }
    assert.deepEqual(new Set(await Promise.all(times(10, nested))), new Set([2]))
  })

  it('refuse a misspelt column wherever one is named, and change nothing', async () => {
    const join = options => db.join('sales', { plan: { on: BY_MONTH } }, options)
    const calls = [
      () => table.delete({ sohp: { ne: 'north' } }),
      () => table.delete({ sohp: 'north' }),
      () => table.delete({ or: [{ year: 1 }, { sohp: null }] }),
      () => table.update({ sohp: { ne: 'north' } }, { amount: 0 }),
      () => table.select({ sohp: { ne: 'north' } }).toArray(),
      () => table.select({ sohp: 'north' }).count(),
      () => table.select({}, { columns: ['sohp'] }).toArray(),
      () => table.select({}, { orderBy: ['sohp'] }).toArray(),
      () => table.select().group(['sohp']),
      () => table.select().group([], { n: { min: 'sohp' } }),
      () => join({ where: { sohp: null } }).toArray(),
      () => join().group(['sales.sohp']),
      () => db.join('plan', { sales: { on: 'year', where: { sohp: 1 } } }).count()
    ]
    for (const call of calls) {
      await assert.rejects(call, INVALID(/has the column "sohp". Use one of "shop"/), String(call))
    }
    await assert.rejects(table.delete({ keep: { ne: true } }), INVALID(/the column "keep"/))
    assertSameRows(await table.select().toArray(), sales)
  })

  it('may test a column that no row has yet', async () => {
    assert.equal(await table.select({ archived: { ne: true } }).count(), 5)
    assert.equal(await table.delete({ archived: true }), 0)
    const meant = asked => meantBy(asked, ['id', 'line1', 'first name', 'amount'])
    assert.deepEqual(
      ['ID', 'firstName', 'amont', 'ammount', 'amoumt', 'ip', 'line2', 'count'].map(meant),
      ['id', 'first name', 'amount', 'amount', 'amount', undefined, undefined, undefined]
    )
  })

  it('refuse what has no answer, and say what to give', async () => {
    const loop = { or: [] }
    loop.or.push(loop)
    const join = db.join('sales', { plan: { on: BY_MONTH } })
    const calls = [
      [() => table.select().group([], { n: { sum: 'shop' } }), /sum of "shop": a row has a string/],
      [() => table.select().group([], { n: { median: 'amount' } }), /must be 'count', or/],
      [() => table.select().group('shop'), /must be an array/],
      [() => table.select().group(['shop'], { shop: 'count' }), /"shop" twice/],
      [() => table.select().group(['shop'], {}, { orderBy: ['year'] }), /no "year" to order by/],
      [() => table.select({}, { limit: 1 }).group(['shop']), /third argument/],
      [() => table.select({}, { orderBy: [['year', 'down']] }), /'asc' or 'desc'/],
      [() => table.select({}, { limit: -1 }), /whole number/],
      [() => table.delete({ or: [{ year: 1 }, {}] }), /empty condition/],
      [() => table.select(loop), /contains itself/],
      [() => join.group(['year']), /"sales.year" or "plan.year"/],
      [() => join.group(['plans.goal']), /No table of the join has/],
      [
        () => db.join('sales', { plan: { on: [BY_MONTH[0], ['shop', 'month']] } }).count(),
        /sales.shop holds text/
      ]
    ]
    for (const [call, message] of calls) {
      await assert.rejects(async () => await call(), INVALID(message), String(call))
    }
  })
})

describe('the sort of a worker', () => {
  it('merges more runs than it can at once, from disk', async () => {
    const { stocks, open } = workerStocks({ memoryBytes: 2 ** 19 })
    const scratch = open()
    const rows = times(601, i => JSON.stringify({ n: (i * 37) % 601, pad: 'x'.repeat(10_000) }))
    const order = [{ of: { side: 0, column: 'n' }, descending: false }]
    for (const limit of [undefined, 70, 3]) {
      const numbers = []
      for await (const lines of sorted([rows], { order, limit }, scratch)) {
        numbers.push(...lines.map(line => JSON.parse(line.split('\t')[1]).n))
      }
      assert.deepEqual(
        numbers,
        times(limit ?? 601, n => n)
      )
    }
    assert.ok(stocks.disk.spilledBytes > 0)
    assert.equal(stocks.rows.total, 0)
    await scratch.dispose()
  })
})
