import assert from 'node:assert/strict'
import { facts, ObjectRef } from 'rangemesh/facts'
import { MAX_BATCH_WRITES } from '../../../dist/limits.js'
import { gate, sharedMesh } from '../../support/shared-mesh.js'
import { storedKeys } from './stored.js'

const ids = objects => objects.map(object => object.id).sort()
const invalid = message => ({ code: 'INVALID_ARGUMENT', message })

describe('facts', () => {
  // With this slack nothing moves, so that each answer lies on one peer.
  const mesh = sharedMesh(3, { slack: 1_000_000 })
  let name, db
  let count = 0
  beforeEach(() => {
    name = `db${count++}`
    db = facts(mesh.client, name)
  })
  const stored = () => storedKeys(mesh.client, name)

  describe("the example in section 3 of Rishe's paper", () => {
    let ibm, thinkpad, trackpoint
    beforeEach(async () => {
      ;[ibm, thinkpad, trackpoint] = await db.write(tx => {
        const objects = [tx.create('COMPANY'), tx.create('PRODUCT'), tx.create('PRODUCT')]
        tx.add(objects[0], 'COMPANY-NAME', 'IBM')
        tx.add(objects[0], 'MANUFACTURED', objects[1])
        tx.add(objects[0], 'MANUFACTURED', objects[2])
        tx.add(objects[1], 'COST', 3600)
        tx.add(objects[1], 'DESCRIPTION', 'Thinkpad')
        tx.add(objects[2], 'COST', 100)
        tx.add(objects[2], 'DESCRIPTION', 'TrackPoint')
        return objects
      })
    })

    it('is stored as its ten facts and their ten inverted facts', async () => {
      const [o1, o2, o3] = [ibm.id, thinkpad.id, trackpoint.id]
      const objects = [
        ['a', o1],
        ['a', o2],
        ['a', o3]
      ]
      const direct = [
        ['a', o1, 'c', 'COMPANY'],
        ['a', o1, 'd', 'COMPANY-NAME', 'v', 'IBM', ''],
        ['a', o1, 'd', 'MANUFACTURED', 'o', o2],
        ['a', o1, 'd', 'MANUFACTURED', 'o', o3],
        ['a', o2, 'c', 'PRODUCT'],
        ['a', o2, 'd', 'COST', 'v', 3600, ''],
        ['a', o2, 'd', 'DESCRIPTION', 'v', 'Thinkpad', ''],
        ['a', o3, 'c', 'PRODUCT'],
        ['a', o3, 'd', 'COST', 'v', 100, ''],
        ['a', o3, 'd', 'DESCRIPTION', 'v', 'TrackPoint', '']
      ]
      const inverted = [
        ['b', 'c', 'COMPANY', o1],
        ['b', 'v', 'COMPANY-NAME', 'IBM', '', o1],
        ['a', o2, 'i', 'MANUFACTURED', 'o', o1],
        ['a', o3, 'i', 'MANUFACTURED', 'o', o1],
        ['b', 'v', 'COST', 3600, '', o2],
        ['b', 'v', 'COST', 100, '', o3],
        ['b', 'v', 'DESCRIPTION', 'Thinkpad', '', o2],
        ['b', 'v', 'DESCRIPTION', 'TrackPoint', '', o3],
        ['b', 'c', 'PRODUCT', o2],
        ['b', 'c', 'PRODUCT', o3]
      ]
      assert.deepEqual(new Set(await stored()), new Set([...objects, ...direct, ...inverted]))
    })

    it('finds what the company makes', async () => {
      assert.deepEqual(
        ids(await db.related(ibm, 'MANUFACTURED').toArray()),
        ids([thinkpad, trackpoint])
      )
    })

    it('finds the products that cost from 0 to 800', async () => {
      assert.deepEqual(await db.between('COST', 0, 800).toArray(), [
        { object: trackpoint, value: 100 }
      ])
    })

    it('answers each form of query with one request once the map is warm', async () => {
      // This one first asks for the sub-categories.
      const members = db.objectsIn('PRODUCT')
      const queries = [
        db.categoriesOf(ibm),
        members,
        db.related(ibm, 'MANUFACTURED'),
        db.referrers(thinkpad, 'MANUFACTURED'),
        db.about(thinkpad),
        db.having('COST', 100),
        db.between('COST', 0, 4000),
        db.between('COST', 0, 4000, { limit: 1 })
      ]
      for (const query of queries) {
        await query.toArray()
        const before = mesh.client.stats.requests
        assert.notDeepEqual(await query.toArray(), [])
        assert.equal(mesh.client.stats.requests - before, query === members ? 2 : 1)
      }
    })
  })

  it('gives an object back from its id, through another handle', async () => {
    const x = await db.write(tx => tx.create('A', 'B'))
    assert.ok(x instanceof ObjectRef)
    const other = facts(mesh.peers[1], name)
    assert.deepEqual(await other.categoriesOf(other.ref(x.id)).toArray(), ['A', 'B'])
    assert.equal(await facts(mesh.client, 'another').exists(x), false)
  })

  it('writes nothing if a fact is about an object that does not exist', async () => {
    const ghost = db.ref('ghost')
    const changes = [
      (tx, x) => tx.add(x, 'R', ghost),
      (tx, x) => tx.add(ghost, 'R', x),
      tx => tx.add(ghost, 'R', 1),
      tx => tx.classify(ghost, 'C')
    ]
    for (const change of changes)
      await assert.rejects(
        db.write(tx => change(tx, tx.create('C'))),
        invalid(/ghost does not exist/)
      )
    await assert.rejects(
      db.write(tx => {
        const x = tx.create('C')
        tx.destroy(x)
        tx.add(x, 'R', 1)
      }),
      invalid(/does not exist/)
    )
    assert.deepEqual(await stored(), [])
  })

  it('refuses a link to an object that is destroyed while the link is being written', async () => {
    const [x, y] = await db.write(tx => [tx.create(), tx.create()])
    const linking = db.write(async tx => {
      if (await tx.exists(y)) await db.write(other => other.destroy(y))
      tx.add(x, 'R', y)
    })
    await assert.rejects(linking, invalid(/does not exist/))
    assert.deepEqual(await stored(), [['a', x.id]])
  })

  it('removes a link that is added while its object is being destroyed', async () => {
    const [x, y] = await db.write(tx => [tx.create(), tx.create()])
    let linked = false
    await db.write(async tx => {
      tx.destroy(y)
      await tx.about(y).toArray()
      if (!linked) await db.write(other => other.add(x, 'R', y))
      linked = true
    })
    assert.deepEqual(await stored(), [['a', x.id]])
  })

  it('keeps a long value aside, finds it, and drops it with its fact', async () => {
    const text = '\ufeff' + 'é😀'.repeat(100_000)
    const x = await db.write(tx => {
      const x = tx.create()
      tx.add(x, 'TEXT', text)
      return x
    })
    assert.deepEqual(
      (await stored()).map(key => key[0]),
      ['a', 'a', 'b', 'c']
    )
    assert.deepEqual(await db.related(x, 'TEXT').toArray(), [text])
    assert.deepEqual(await db.having('TEXT', text).toArray(), [x])
    assert.deepEqual(await db.having('TEXT', text + '.').toArray(), [])
    await db.write(tx => tx.remove(x, 'TEXT', text))
    assert.deepEqual(await stored(), [['a', x.id]])
  })

  it('fills its limit when a long value is removed during the query', async () => {
    const values = Array.from({ length: 40 }, (_, i) => String(i + 10).repeat(300))
    const x = await db.write(tx => {
      const x = tx.create()
      for (const value of values) tx.add(x, 'R', value)
      return x
    })
    const seen = []
    for await (const value of db.related(x, 'R', { limit: 38 })) {
      if (seen.push(value) === 1) await db.write(tx => tx.remove(x, 'R', values[35]))
    }
    assert.deepEqual(seen, values.toSpliced(35, 1).slice(0, 38))
  })

  it('has room in a key for the longest names beside the longest value', async () => {
    const widest = facts(mesh.client, 'n'.repeat(200))
    const relation = '\0'.repeat(512)
    const values = [2n ** 8192n - 1n, '😀'.repeat(512), '😀'.repeat(513)]
    const x = await widest.write(tx => {
      const x = tx.create()
      for (const value of values) tx.add(x, relation, value)
      return x
    })
    assert.deepEqual(await widest.related(x, relation).toArray(), values)
  })

  it('leaves no half of a fact when its error is caught', async () => {
    const x = await db.write(tx => {
      const x = tx.create()
      for (const value of [null, NaN, {}, 'x'.repeat(600) + '\ud800'])
        assert.throws(() => tx.add(x, 'R', value), { code: 'INVALID_ARGUMENT' })
      for (const value of [new Uint8Array(2 ** 20 + 1), 2n ** 8192n])
        assert.throws(() => tx.add(x, 'R', value), { code: 'TOO_LARGE' })
      assert.throws(() => tx.create('C', ''), invalid(/category/))
      return x
    })
    assert.deepEqual(await stored(), [['a', x.id]])
  })

  it('does not commit a write that ran out of room between a fact and its inverse, even if the error is caught', async () => {
    await assert.rejects(
      db.write(tx => {
        const x = tx.create()
        const fill = () => {
          for (let i = 0; i < MAX_BATCH_WRITES / 2; i++) tx.add(x, 'R', i)
        }
        assert.throws(fill, { code: 'TOO_LARGE' })
      }),
      { code: 'TOO_LARGE' }
    )
    assert.deepEqual(await stored(), [])
  })

  it('refuses a change made after its write has ended', async () => {
    const x = await db.write(tx => tx.create())
    const ended = gate()
    let late
    await db.write(tx => {
      late = ended.then(() => tx.destroy(x))
    })
    ended.open()
    await assert.rejects(late, { code: 'CLOSED' })
  })

  it('names what is wrong with an argument', async () => {
    assert.throws(() => facts(Promise.resolve(mesh.client), 'db'), invalid(/await/))
    assert.throws(() => facts(mesh.client), invalid(/database/))
    assert.throws(() => db.ref(7), invalid(/id/))
    await assert.rejects(db.write(), invalid(/function/))
    await assert.rejects(db.about('an id').toArray(), invalid(/db\.ref/))
    await assert.rejects(db.having('R', db.ref('x')).toArray(), invalid(/referrers/))
    await assert.rejects(db.between('R', 0, '800').toArray(), invalid(/a number and a string/))
    await assert.rejects(db.objectsIn('C', { limt: 1 }).toArray(), invalid(/limt/))
    await assert.rejects(db.objectsIn('C', { limit: -1 }).toArray(), invalid(/limit/))
  })
})
