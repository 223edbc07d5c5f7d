import assert from 'node:assert/strict'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { sharedMesh } from '../support/shared-mesh.js'
import { assertSameRows, times } from '../support/tables.js'

describe('queries of a snapshot', () => {
  const mesh = sharedMesh(3, { slack: 20 })

  it('select, group and join tables as they were, through splits, updates and a drop', async () => {
    const db = tables(mesh.client)
    const rows = times(40, id => ({ id, age: id, team: id % 2 }))
    const people = await db.create('people', { grid: ['age'], key: ['id'], cellRows: 8 })
    await people.insert(rows)
    await people.update({ id: 1 }, { age: 90 })
    rows[1].age = 90
    await (await db.create('teams')).insert([{ team: 0 }, { team: 1 }])
    const snapshot = await mesh.client.snapshot()
    await people.insert(times(100, i => ({ id: 100 + i, age: i % 40, team: 0 })))
    await people.update({ id: 2 }, { age: 77 })
    await people.delete({ age: { lt: 10 } })
    await db.drop('teams')
    const later = await db.create('later')

    assertSameRows(await people.select({}, { snapshot }).toArray(), rows)
    assert.deepEqual(await people.select({ id: 2 }, { snapshot }).toArray(), [rows[2]])
    assert.equal(await people.select({ team: 0 }, { snapshot }).count(), 20)
    assert.equal(await db.join('people', { teams: { on: 'team' } }, { snapshot }).count(), 40)
    await assert.rejects(later.select({}, { snapshot }).toArray(), /snapshot has no table "later"/)
    assert.throws(() => people.select({}, { snapshot: {} }), /Expected a snapshot/)
    await snapshot.close()
    await assert.rejects(people.select({}, { snapshot }).toArray(), { code: 'CLOSED' })
  })

  it('read facts and their inverses as they were', async () => {
    const db = facts(mesh.client, 'shop')
    const long = 'x'.repeat(2000)
    const [maker, item] = await db.write(tx => {
      const made = [tx.create('MAKER'), tx.create('ITEM')]
      tx.add(made[0], 'MADE', made[1])
      tx.add(made[1], 'NOTE', long)
      return made
    })
    const snapshot = await mesh.client.snapshot()
    await db.write(tx => tx.destroy(item))
    assert.equal(await db.exists(item), false)
    assert.equal(await db.exists(item, { snapshot }), true)
    assert.deepEqual(await db.related(item, 'NOTE', { snapshot }).toArray(), [long])
    assert.deepEqual(await db.referrers(item, 'MADE', { snapshot }).toArray(), [maker])
    await assert.rejects(
      db.write(tx => tx.exists(item, { snapshot })),
      { code: 'INVALID_ARGUMENT' }
    )
    await snapshot.close()
  })
})
