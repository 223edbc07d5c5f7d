import assert from 'node:assert/strict'
import { tables } from 'rangemesh/tables'
import { findTable } from '../../../dist/layers/tables/storage/catalog.js'
import { movesBetween } from '../../../dist/layers/tables/storage/moves.js'
import { StoredTable } from '../../../dist/layers/tables/storage/stored-table.js'
import { splitAt } from '../../../dist/layers/tables/grid/grid.js'
import { sharedMesh } from '../../support/shared-mesh.js'
import { times } from '../../support/tables.js'

describe('tables in a transaction', () => {
  const mesh = sharedMesh(2)
  const create = (name, options) =>
    tables(mesh.client).create(name, { grid: ['n'], key: ['id'], ...options })
  const within = (name, run, db = mesh.client) =>
    db.transaction(async tx => run(await tables(tx).open(name), tx), { timeout: 60_000 })
  const stored = async name => new StoredTable(mesh.client, await findTable(mesh.client, name, {}))
  const all = table => table.select({}, { orderBy: ['id'] }).toArray()

  it('commit rows and keys together, or neither', async () => {
    const table = await create('orders')
    const order = async (orders, tx) => orders.insert([{ id: await tx.increment('order'), n: 1 }])
    await within('orders', order)
    await assert.rejects(
      within('orders', (...args) => order(...args).then(() => assert.fail('declined'))),
      /declined/
    )
    assert.deepEqual([await all(table), await mesh.client.get('order')], [[{ id: 1, n: 1 }], '1'])
  })

  it('conflict over a row that arrives where they found none', async () => {
    const table = await create('seats')
    const book = id => async seats => {
      if ((await seats.select({ n: { gte: 0 } }).count()) < 3) await seats.insert([{ id, n: id }])
    }
    await Promise.all(times(8, id => within('seats', book(id), mesh.peers[id % 2])))
    assert.equal(await table.select().count(), 3)
  })

  it('take their calls in order, and go on after one that changed nothing', async () => {
    const table = await create('calls')
    await within('calls', async calls => {
      const insert = () => calls.insert([{ id: 1, n: 1 }])
      const twice = await Promise.allSettled([insert(), insert()])
      assert.match(twice[1].reason.message, /Two rows would have the key id = 1/)
      await assert.rejects(calls.delete({ nothing: { ne: 1 } }), /No row of "calls" has/)
      await calls.upsert(calls.select())
      void calls.update({ id: 1 }, row => ({ ...row, n: row.n + 1 }))
    })
    assert.deepEqual(await all(table), [{ id: 1, n: 2 }])
  })

  it('do not commit after a call that failed half done', async () => {
    const table = await create('half')
    const rows = times(2, id => ({ id, n: id }))
    await table.insert(rows)
    await assert.rejects(
      within('half', half => half.update({}, { id: 5 }).catch(() => {})),
      /Two rows would have the key/
    )
    assert.deepEqual(await all(table), rows)
  })

  it('show queries under way no version of a row that was never committed', async () => {
    await (await create('drafts')).insert([{ id: 1, n: 1 }])
    await within('drafts', async drafts => {
      await drafts.insert([{ id: 2, n: 1 }])
      await drafts.update({}, { draft: true })
      await drafts.update({}, { n: 2, draft: false })
    })
    const table = await stored('drafts')
    const logged = []
    for await (const { text } of movesBetween(table, [0, await table.moves()], {}))
      logged.push(text)
    assert.deepEqual(logged, ['{"id":1,"n":1}'])
  })

  it('split the cells that they fill, and finish a split that is in their way', async () => {
    const table = await create('grown', { cellRows: 4 })
    for (let at = 0; at < 40; at += 10) {
      await within('grown', grown => grown.insert(times(10, i => ({ id: at + i, n: at + i }))))
    }
    assert.ok((await table.describe()).cells > 3)
    const raw = await stored('grown')
    const { directory } = await raw.survey({})
    const grid = splitAt(directory.grid, 0, 20.5)
    await raw.replaceDirectory(directory, { grid, previous: directory.grid }, {})
    assert.equal(await within('grown', grown => grown.select({ n: { gt: 19 } }).count()), 20)
    await within('grown', grown => grown.update({}, row => ({ ...row, n: -row.n - 1 })))
    assert.deepEqual(
      await all(table),
      times(40, id => ({ id, n: -id - 1 }))
    )
    assert.equal((await table.describe()).rows, 40)
  })
})
