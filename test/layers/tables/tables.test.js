import assert from 'node:assert/strict'
import { connect, RangemeshError } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { columnsOf } from '../../../dist/layers/tables/columns.js'
import { catalogOf, findTable } from '../../../dist/layers/tables/storage/catalog.js'
import { StoredTable } from '../../../dist/layers/tables/storage/stored-table.js'
import { Writer } from '../../../dist/layers/tables/storage/writer.js'
import { ofLayer } from '../../../dist/model/keys/codec.js'
import {
  assertSameRows,
  matches,
  nestedLoops,
  row,
  sample,
  startPeers,
  times,
  where
} from '../../support/tables.js'

const INVALID = message => ({ code: 'INVALID_ARGUMENT', message })

describe('tables', () => {
  let peers, client, db
  before(async () => {
    peers = await startPeers(4)
    client = await connect(peers[0].invite)
    db = tables(client)
  })
  after(() => Promise.all([client, ...peers].map(handle => handle.close())))

  async function filled(name, rows, options) {
    const table = await db.create(name, options)
    assert.equal(await table.insert(rows), rows.length)
    return table
  }

  describe('on random rows', () => {
    const numbered = (count, salt) => sample(row, count, salt).map((each, n) => ({ ...each, n }))
    const data = { r: numbered(400, 1), s: numbered(30, 2), t: numbered(20, 3) }
    before(async () => {
      await filled('r', data.r, { grid: { a: 0.6, b: 0.4 }, cellRows: 16 })
      await filled('s', data.s, { grid: ['a'], cellRows: 4 })
      await filled('t', data.t)
    })

    it('select as a loop does, from a client and from a peer', async () => {
      const both = [await db.open('r'), await tables(peers[1]).open('r')]
      for (const [i, asked] of sample(where, 24).entries()) {
        assertSameRows(
          await both[i % 2].select(asked).toArray(),
          data.r.filter(each => matches(each, asked)),
          asked
        )
      }
    })

    it('select and join without a time limit', async () => {
      assertSameRows(await (await db.open('t')).select({}, { timeout: Infinity }).toArray(), data.t)
      assert.equal(
        (await db.join('t', { again: { table: 't', on: 'n' } }, { timeout: Infinity }).toArray())
          .length,
        data.t.length
      )
    })

    it('write nothing when onProgress is not a function', async () => {
      const table = await db.open('t')
      await assert.rejects(table.insert([{ n: -1 }], { onProgress: true }), INVALID(/onProgress/))
      assert.equal((await table.describe()).rows, data.t.length)
    })

    const joins = {
      'one column': { s: { on: ['a', 'c'] } },
      'two columns': {
        s: { on: ['a', 'a'] },
        other: { table: 't', on: ['c', 'b'], where: { c: { ne: 7 } } }
      },
      'one column, to two tables': {
        s: { on: ['b', 'b'], where: { n: { lt: 20 } } },
        t: { on: ['b', 'c'] }
      },
      'one table twice': { x: { table: 't', on: ['a', 'c'] }, y: { table: 't', on: ['b', 'c'] } },
      itself: { again: { table: 'r', on: ['n', 'n'] } }
    }
    for (const [name, others] of Object.entries(joins)) {
      it(`join on ${name} as nested loops do, by every strategy`, async () => {
        for (const [i, strategy] of [undefined, 'greedy', 'hash'].entries()) {
          const options = { strategy, where: [{}, { n: { gte: 100 } }, { c: { ne: null } }][i] }
          const joined = (i === 1 ? tables(peers[2]) : db).join('r', others, options)
          assertSameRows(await joined.toArray(), nestedLoops(data, 'r', others, options), options)
        }
      })
    }

    it('explain a join the same way each time, counting the rows that can match', async () => {
      const plan = await db.join('r', joins['two columns']).explain()
      assert.deepEqual(
        [plan.strategy, plan.shape[0] * plan.shape[1], plan.workers],
        ['balanced', 4, ['p0', 'p1', 'p2', 'p3']]
      )
      assert.equal(
        plan.loads.reduce((a, b) => a + b),
        data.r.filter(each => matches(each, { a: { ne: null }, c: { ne: null } })).length
      )
      assert.deepEqual(
        { ...(await tables(peers[3]).join('r', joins['two columns']).explain()), moved: 0 },
        { ...plan, moved: 0 }
      )
    })
  })

  it('give back rows as they went in, equal ones included', async () => {
    const odd = JSON.parse(
      '{"k":"a\\n\\t\\ud800","__proto__":{"x":[1,null,{}]},"constructor":true,"":0.1}'
    )
    const rows = [odd, odd, {}, { k: null }, { k: 'x'.repeat(900_000) }]
    const table = await filled('odd', rows, { grid: ['k', 'toString'], cellRows: 1 })
    assertSameRows(await table.select().toArray(), rows)
    assertSameRows(await table.select({ constructor: null, k: null }).toArray(), [{}, { k: null }])
    assert.equal((await db.join('odd', { same: { table: 'odd', on: 'k' } }).toArray()).length, 5)
  })

  it('tell their columns in the order of the rows, with types and examples', async () => {
    const table = await filled('typed', [{ zip: '00501', day: '2024-06-01', note: null }])
    await table.insert([{ zip: 7, day: null, note: null }])
    const columns = await columnsOf(client, 'typed', {})
    assert.deepEqual(
      columns.map(({ name, types, examples }) => [name, types, examples.sort()]),
      [
        ['zip', ['number', 'text'], ['00501', 7]],
        ['day', ['text'], ['2024-06-01']],
        ['note', [], []]
      ]
    )
  })

  it('read a cell of equal rows in pages, and share its reading among the workers', async () => {
    const table = await filled(
      'equal',
      times(2500, () => ({ k: 1 })),
      { grid: ['k'] }
    )
    await filled('one', [{ k: 1 }])
    assert.equal((await table.select({ k: 1 }).toArray()).length, 2500)
    const joined = db.join('equal', { one: { on: 'k' } })
    assert.equal((await joined.toArray()).length, 2500)
    assert.equal((await joined.explain()).lowerBound, 2500)
    await db.drop('equal')
  })

  it('grow the directory with the rows, read little of it, and shrink it again', async () => {
    const table = await db.create('grows', { grid: { x: 1, y: 1 }, cellRows: 10 })
    const rows = times(800, n => ({ n, x: n, y: (n * 37) % 101 }))
    for (let at = 0; at < 800; at += 200) await table.insert(rows.slice(at, at + 200).values())
    const grown = await table.describe()
    assert.ok(grown.rows === 800 && grown.cells >= 30, JSON.stringify(grown))
    const { read } = await table.select({ x: { gte: 700, lt: 720 }, y: { lt: 10 } }).explain()
    assert.ok(read.rows > 0 && read.rows < 160, String(read.rows))

    assert.equal(await table.delete({ n: { gte: 80 } }), 720)
    const shrunk = await table.describe()
    assert.ok(shrunk.rows === 80 && shrunk.cells < grown.cells / 2, JSON.stringify(shrunk))
    assertSameRows(await table.select().toArray(), rows.slice(0, 80))
    assert.equal(await table.delete({}), 80)
    assert.deepEqual(await table.describe(), {
      name: 'grows',
      rows: 0,
      columns: ['n', 'x', 'y'].map(name => ({ name, types: ['number'] })),
      grid: ['x', 'y'].map(column => ({ column, importance: 0.5, points: [] })),
      cells: 1,
      largestCell: 0
    })
  })

  it('ride out a stall in the middle of a large insert, and say how far they came if it lasts', async () => {
    await db.create('stalled')
    const insertWith = async isStalled => {
      const stored = new StoredTable(client, await findTable(client, 'stalled', {}))
      const edit = stored.edit.bind(stored)
      stored.edit = (change, ...rest) =>
        edit(
          args => {
            if (isStalled()) throw new RangemeshError('UNAVAILABLE', 'No answer.')
            return change(args)
          },
          ...rest
        )
      return await new Writer(stored).insert(
        times(2001, () => ({})),
        {},
        () => {
          isFirstIn = true
        }
      )
    }
    let isFirstIn = false
    let stalls = 0
    assert.equal(await insertWith(() => isFirstIn && stalls++ < 2), 2001)
    isFirstIn = false
    await assert.rejects(
      insertWith(() => isFirstIn),
      { code: 'OUTCOME_UNKNOWN', message: /At least the first 2000 rows/ }
    )
    assert.equal((await (await db.open('stalled')).describe()).rows, 4001)
    await db.drop('stalled')
  })

  it('take many single inserts at once', async () => {
    const table = await db.create('singles', { grid: ['n'], cellRows: 10 })
    const rows = times(100, n => ({ n }))
    await Promise.all(rows.map(each => table.insert([each])))
    assertSameRows(await table.select().toArray(), rows)
    assert.equal((await table.describe()).rows, 100)
  })

  it('leave no key behind when dropped, and do not mistake a new table for the old', async () => {
    const keys = async () => (await catalogOf(client).scan().toArray()).map(({ key }) => key)
    const before = await keys()
    const old = await filled('dropped', [{ a: 1 }])
    const { id } = await catalogOf(client).get('name/dropped')
    await db.drop('dropped')
    assert.deepEqual(
      [await keys(), await client.space(`rangemesh/tables/${id}`, ofLayer({})).count()],
      [before, 0]
    )
    assert.ok(!(await db.list()).includes('dropped'))
    assert.deepEqual(await (await db.create('dropped')).select().toArray(), [])
    await assert.rejects(old.insert([{ a: 2 }]), INVALID(/has been dropped/))
    await assert.rejects(old.select().toArray(), INVALID(/has been dropped/))
  })

  it('refuse a table of a later format', async () => {
    await catalogOf(client).put('name/future', { format: 3 })
    await assert.rejects(db.open('future'), { code: 'INCOMPATIBLE', message: /format 3/ })
  })

  it('say so when a join can match nothing by mistake, but not when a table is empty', async () => {
    await filled('numbers', [{ id: 1 }, { id: null }])
    await filled('texts', [{ id: '1' }, {}])
    await db.create('empty')
    await assert.rejects(
      db.join('numbers', { texts: { on: 'id' } }).toArray(),
      INVALID(/numbers.id holds numbers, and texts.id holds text/)
    )
    await assert.rejects(
      db.join('numbers', { texts: { on: ['id', 'ID'] } }).explain(),
      INVALID(/No row of "texts" has the column "ID". Join on one of "id"/)
    )
    await assert.rejects(
      db.join('numbers', { nowhere: { on: 'id' } }).toArray(),
      INVALID(/no table "nowhere"/)
    )
    assert.deepEqual(await db.join('numbers', { empty: { on: 'id' } }).toArray(), [])
    assert.deepEqual(
      await db.join('empty', { numbers: { on: 'id' }, texts: { on: ['other', 'id'] } }).toArray(),
      []
    )
  })

  it('refuse a bad row, and write none of its array', async () => {
    const table = await db.create('strict', { grid: ['g'] })
    const loop = {}
    loop.self = loop
    const bad = [
      [{ v: NaN }, /Row 5001 has NaN in "v"/],
      [{ v: [new Date()] }, /a Date/],
      [{ v: 1n }, /a bigint/],
      [{ v: new Map() }, /a Map/],
      [{ v: [undefined] }, /undefined/],
      [{ v: loop }, /contains itself/],
      [{ g: [1] }, /an array in "g", which is in the grid/],
      [[1], /is an array/],
      [null, /is null/]
    ]
    for (const [each, message] of bad)
      await assert.rejects(table.insert([...times(5000, () => ({})), each]), INVALID(message))
    await assert.rejects(table.insert([{ v: 'é'.repeat(600_000) }]), { code: 'TOO_LARGE' })
    await assert.rejects(table.insert({ v: 1 }), INVALID(/pass \[row\]/))
    assert.equal((await table.describe()).rows, 0)
  })

  it('refuse bad arguments, and say what to give', async () => {
    const table = await filled('guarded', [{ a: 1 }])
    const on = ['a', 'a']
    const calls = [
      [() => tables(Promise.resolve(client)), /await it/],
      [() => db.create('guarded'), /exists/],
      [() => db.create(''), /name of a table/],
      [() => db.create('x', { grid: { a: 0 } }), /importance of "a"/],
      [() => db.create('x', { grid: ['a', 'b', 'c', 'd', 'e'] }), /up to 4/],
      [() => db.create('x', { delay: 0.6 }), /cannot have "delay"/],
      [() => table.select(each => each.a > 0), /not a function/],
      [() => table.select({ a: { $gt: 0 } }), /operator "\$gt"/],
      [() => table.select({ a: { gt: null } }), /compares with null/],
      [() => table.delete(), /needs a condition/],
      [() => table.delete({ a: undefined }), /compares with undefined/],
      [() => table.delete({ a: {} }), /is empty/],
      [() => db.join('guarded', {}), /from 1 to 4/],
      [() => db.join('guarded', { guarded: { on } }), /alias/],
      [() => db.join('guarded', { s: { on: ['a'] } }), /needs "on"/],
      [() => db.join('guarded', { s: { on } }, { strategy: 'best' }), /balanced, greedy, hash/],
      [
        () => db.join('guarded', { s: { on: 'a' }, t: { on: 'b' }, r: { on: 'c' } }),
        /"c" is a third/
      ]
    ]
    for (const [call, message] of calls)
      await assert.rejects(async () => await call(), INVALID(message))
    assert.equal((await table.describe()).rows, 1)
  })
})
