import assert from 'node:assert/strict'
import { connect } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { parseWhere } from '../../../dist/layers/tables/condition.js'
import { splitAt } from '../../../dist/layers/tables/grid/grid.js'
import { MOVE_LOG_MS } from '../../../dist/layers/tables/limits.js'
import { find } from '../../../dist/layers/tables/query/select.js'
import { gathered, targetsOf } from '../../../dist/layers/tables/query/targets.js'
import { findTable } from '../../../dist/layers/tables/storage/catalog.js'
import { sweepMoves } from '../../../dist/layers/tables/storage/moves.js'
import { Reshaper } from '../../../dist/layers/tables/storage/reshape.js'
import { StoredTable } from '../../../dist/layers/tables/storage/stored-table.js'
import { Writer } from '../../../dist/layers/tables/storage/writer.js'
import { assertSameRows, startPeers, times } from '../../support/tables.js'

const INVALID = message => ({ code: 'INVALID_ARGUMENT', message })

describe('keys and updates of tables', () => {
  const people = times(60, id => ({ id, age: id, visits: 0 }))
  let peers, client, db
  before(async () => {
    peers = await startPeers(3)
    client = await connect(peers[0].invite)
    db = tables(client)
  })
  after(() => Promise.all([client, ...peers].map(handle => handle.close())))

  async function filled(name, options) {
    const table = await db.create(name, { grid: ['age'], cellRows: 8, ...options })
    await table.insert(people)
    return table
  }
  const stored = async name => new StoredTable(client, await findTable(client, name, {}))
  const everywhere = name => Promise.all([client, ...peers].map(each => tables(each).open(name)))

  for (const [kind, key, column] of [
    ['by key', ['id'], 'visits'],
    ['by key, as it changes cells', ['id'], 'age'],
    ['without a key, as it changes cells', undefined, 'age']
  ]) {
    it(`count fifty concurrent updates of one row to fifty, ${kind}`, async () => {
      const table = await filled(kind, { key })
      const all = await everywhere(kind)
      const add = row => ({ ...row, [column]: row[column] + 1 })
      const counts = await Promise.all(times(50, i => all[i % all.length].update({ id: 0 }, add)))
      assert.deepEqual(
        counts,
        times(50, () => 1)
      )
      assertSameRows(await table.select().toArray(), people.with(0, { ...people[0], [column]: 50 }))
      assert.equal((await table.describe()).rows, 60)
    })
  }

  it('keep one row for a key that many upsert at once', async () => {
    const table = await filled('raced', { key: ['id'] })
    const all = await everywhere('raced')
    await Promise.all(times(12, i => all[i % all.length].upsert([{ id: 99, age: 5 * i }])))
    assert.deepEqual(
      [await table.select({ id: 99 }).count(), await table.select().count()],
      [1, 61]
    )
  })

  it('replace whole rows by upsert, the last of a key winning, and refuse a key twice in insert', async () => {
    const table = await db.create('pairs', { key: ['a', 'b'] })
    await table.insert([
      { a: 1, b: 1, old: true },
      { a: 1, b: '1' }
    ])
    assert.equal(
      await table.upsert([
        { a: 1, b: 1, n: 1 },
        { a: 2, b: 1 },
        { a: 1, b: 1, n: 2 }
      ]),
      3
    )
    const twice = INVALID(/the key a = 2, b = 1. Use upsert/)
    await assert.rejects(
      table.insert([
        { a: 3, b: 1 },
        { a: 2, b: 1 }
      ]),
      twice
    )
    assertSameRows(await table.select().toArray(), [
      { a: 1, b: 1, n: 2 },
      { a: 1, b: '1' },
      { a: 2, b: 1 }
    ])
    assert.equal(await table.delete({ a: 2, b: 1 }), 1)
    await assert.rejects(
      table.insert(
        [
          { a: 2, b: 1 },
          { a: 2, b: 1 }
        ].values()
      ),
      twice
    )
    assert.equal(await table.insert([{ a: 2, b: 1 }]), 1)
    assert.deepEqual((await table.describe()).key, ['a', 'b'])
  })

  it('read only the rows whose keys a condition spells out', async () => {
    const table = await filled('points', { key: ['id'] })
    const some = table.select({ id: { in: [3, 3, 40, 77] }, age: { gt: 10 } })
    assert.deepEqual(await some.toArray(), [people[40]])
    assert.equal((await some.explain()).read.rows, 2)
  })

  it('change a key only to one that is free', async () => {
    const table = await filled('rekeyed', { key: ['id'] })
    await assert.rejects(table.update({ id: 1 }, { id: 2 }), INVALID(/the key id = 2/))
    await assert.rejects(table.update({ id: { lt: 2 } }, { id: 100 }), INVALID(/the key id = 100/))
    assert.equal(await table.update({}, row => ({ ...row, id: row.id + 1 })), 60)
    assert.deepEqual(await table.select({ id: { in: [0, 60] } }).toArray(), [
      { ...people[59], id: 60 }
    ])
    assert.equal(await table.insert([{ id: 0 }]), 1)
  })

  it('change each row once, though it moves ahead and still matches', async () => {
    const table = await filled('older')
    assert.equal(
      await table.update({ age: { gte: 10 } }, row => ({ ...row, age: row.age + 20 })),
      50
    )
    assert.equal(await table.update({ age: { lt: 2 } }, { young: true }), 2)
    assert.equal(await table.select({ young: true }).count(), 2)
    assert.deepEqual(await table.select().group([], { age: { sum: 'age' } }), [
      { age: 1770 + 1000 }
    ])
  })

  it('show a query each row once, where it was when the query began', async () => {
    const table = await filled('moving')
    const own = await stored('moving')
    const search = {
      table: own,
      survey: await own.survey({}),
      condition: parseWhere({ age: { lt: 30 } })
    }
    await table.update({}, row => ({ ...row, age: 59 - row.age }))
    await table.update({ id: 5 }, { age: 1000 })
    const read = async () => {
      const rows = []
      for await (const batch of find(search, {}))
        rows.push(...batch.map(({ text }) => JSON.parse(text)))
      return rows
    }
    assertSameRows(await read(), people.slice(0, 30))

    await sweepMoves(own, {})
    assert.equal(await own.rows.count({ prefix: 'move/' }), 61)
    const later = Date.now() + MOVE_LOG_MS + 1
    await sweepMoves(own, {}, later)
    assert.equal(await own.rows.count({ prefix: 'move/' }), 0)
    await assert.rejects(read(), { code: 'CONFLICT', message: /Run it again/ })
  })

  it('count every row while others move them about', async () => {
    const table = await filled('busy', { key: ['id'] })
    let isMoving = true
    const move = async (own, first) => {
      for (let round = 0; round < 6; round++) {
        const half = { id: { gte: first, lt: first + 30 } }
        assert.equal(await own.update(half, row => ({ ...row, age: (row.age * 7 + 3) % 61 })), 30)
      }
    }
    const [, one, other] = await everywhere('busy')
    const moving = Promise.all([move(one, 0), move(other, 30)]).finally(() => {
      isMoving = false
    })
    const read = async () => {
      while (isMoving) {
        const [rows, pairs, byKey] = await Promise.all([
          table.select({}, { columns: ['id'] }).toArray(),
          db.join('busy', { same: { table: 'busy', on: 'id' } }).count(),
          table.select({ id: 7 }).count()
        ])
        assertSameRows(
          rows,
          people.map(({ id }) => ({ id }))
        )
        assert.deepEqual([pairs, byKey], [60, 1])
      }
    }
    await Promise.all([moving, read()])
  })

  it('delete a row that has moved since it was found, unless it no longer matches', async () => {
    const table = await filled('chased')
    const own = await stored('chased')
    const targets = await gathered(
      await targetsOf(own, parseWhere({ id: { lt: 2 }, visits: 0 }), {})
    )
    await table.update({ id: 0 }, { age: 55 })
    await table.update({ id: 1 }, { visits: 1 })
    assert.equal(await new Writer(own).delete(targets, {}), 1)
    assert.deepEqual(await table.select({ id: { lt: 2 } }).toArray(), [{ ...people[1], visits: 1 }])
  })

  it('are not undone by a split that holds the rows as they were', async () => {
    const table = await filled('split', { cellRows: 100 })
    const mover = await stored('split')
    const { directory } = await mover.survey({})
    await mover.replaceDirectory(
      directory,
      { grid: splitAt(directory.grid, 0, 30), previous: directory.grid },
      {}
    )
    const edit = mover.edit.bind(mover)
    mover.edit = async (...args) => {
      mover.edit = edit
      await table.update({ id: 40 }, { visits: 1 })
      await table.update({ id: 50 }, { age: 1 })
      return await edit(...args)
    }
    await new Reshaper(mover).finishCurrent({})
    const expected = people
      .with(40, { ...people[40], visits: 1 })
      .with(50, { ...people[50], age: 1 })
    assertSameRows(await table.select().toArray(), expected)
  })

  it('take several transactions for rows that grow large', async () => {
    const table = await filled('growing', { key: ['id'] })
    const note = 'x'.repeat(500_000)
    assert.equal(await table.update({ id: { lt: 12 } }, { note }), 12)
    assert.equal(await table.upsert(people), 60)
    assertSameRows(await table.select().toArray(), people)
    await db.drop('growing')
  })

  it('refuse bad keys and changes, and change nothing', async () => {
    const table = await filled('strict', { key: ['id'] })
    const calls = [
      [() => db.create('x', { key: 'id' }), /A key is an array/],
      [() => db.create('x', { key: [] }), /A key is an array/],
      [() => table.upsert([{ id: 1 }, { age: 1 }]), /Row 2 has nothing in "id"/],
      [() => table.upsert({ id: 1 }), /upsert takes an array/],
      [async () => (await db.create('keyless')).upsert([{ id: 1 }]), /has no key/],
      [() => table.update({ id: 1 }), /new values such as/],
      [() => table.update({ id: 1 }, { age: undefined }), /Give null/],
      [() => table.update({ id: 1 }, { age: NaN }), /has NaN/],
      [() => table.update({}, row => void row.visits++), /The updated row is undefined/],
      [() => table.update({}, { id: null }), /which is in the key/],
      [() => table.update(undefined, { age: 1 }), /A condition is an object/]
    ]
    for (const [call, message] of calls) await assert.rejects(call, INVALID(message))
    await assert.rejects(table.upsert([{ id: 'x'.repeat(1000) }]), { code: 'TOO_LARGE' })
    assertSameRows(await table.select().toArray(), people)
  })
})
