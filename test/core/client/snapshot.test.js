import assert from 'node:assert/strict'
import { MAX_FREEZE_MS, SNAPSHOT_LEASE_MS } from '../../../dist/limits.js'
import { holdersOf } from '../../../dist/model/layout/layout.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, onFirst } from '../../simulation/stories.js'

describe('a snapshot', () => {
  it('stays as it was through writes, moves and the loss of a holder, for minutes', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 100)
      await db.space('other').put('k', 'old')
      const snapshot = await db.snapshot()
      const owner = mesh.ownerOf(keyOf(0))
      await db.clear({ lt: keyOf(50) })
      await db.load(entries(200, 80, 'new'))
      await db.space('other').delete('k')
      await mesh.add()
      await db.settled()
      mesh.crash(owner, { unplugged: true })
      await mesh.world.sleep(3 * SNAPSHOT_LEASE_MS)
      assert.deepEqual(await snapshot.scan().toArray(), entries(100))
      assert.deepEqual(
        await snapshot.scan({ reverse: true, lt: keyOf(90), limit: 60 }).toArray(),
        entries(60, 30).reverse()
      )
      assert.deepEqual(await snapshot.getMany([keyOf(0), keyOf(99), keyOf(100)]), [
        'old',
        'old',
        undefined
      ])
      assert.deepEqual([await snapshot.count(), await snapshot.count({ gt: keyOf(9) })], [100, 90])
      assert.equal(await snapshot.space('other').get('k'), 'old')
      await snapshot.close()
      await assert.rejects(snapshot.get(keyOf(0)), { code: 'CLOSED' })
    }))

  it('has the writes of a commit that are still intents', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      mesh.wire.onMessage = ({ request }) => (request.type === 'resolve' ? 'drop' : undefined)
      await db.batch([
        { type: 'put', key: 'a', value: 'new' },
        { type: 'delete', key: keyOf(29) },
        { type: 'put', key: 'zz', value: 'new' }
      ])
      const snapshot = await db.snapshot()
      assert.ok(mesh.hasTxnRecords)
      assert.deepEqual(await snapshot.getMany(['a', keyOf(29), 'zz']), ['new', undefined, 'new'])
      assert.deepEqual(await snapshot.scan({ reverse: true, limit: 2 }).toArray(), [
        { key: 'zz', value: 'new' },
        { key: keyOf(28), value: 'old' }
      ])
      assert.equal(await snapshot.count(), 31)
    }))

  it('is lost once all the holders of a range have restarted', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const snapshot = await db.snapshot()
      for (const id of holdersOf(mesh.spanOf(keyOf(0)))) {
        assert.equal(await snapshot.get(keyOf(0)), 'old')
        mesh.crash(mesh.machineOf(id))
        await mesh.start(mesh.machineOf(id))
      }
      await assert.rejects(snapshot.get(keyOf(0)), { code: 'SNAPSHOT_LOST' })
    }))

  it('holds writers up only briefly if its caller dies', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const caller = mesh.client()
      void caller.db.snapshot()
      await onFirst(
        mesh,
        ({ reply }) => reply?.type === 'frozen',
        () => mesh.crash(caller.machine)
      )
      const start = mesh.world.now
      await db.load(entries(30, 0, 'new'))
      assert.ok(mesh.world.now - start < MAX_FREEZE_MS / 4)
    }))

  it('is one of a bounded number, which closing, or the death of a caller, makes room in', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const caller = mesh.client()
      const take = () => caller.db.snapshot()
      const open = await Promise.all(Array.from({ length: 250 }, take))
      const takeMore = async () => {
        for (let more = 0; more <= 6; more++) await take()
      }
      await assert.rejects(takeMore(), { code: 'UNAVAILABLE', message: /as many snapshots/ })
      await open[0].close()
      await db.snapshot()
      mesh.crash(caller.machine)
      await assert.rejects(db.snapshot(), { code: 'UNAVAILABLE' })
      await mesh.world.sleep(SNAPSHOT_LEASE_MS)
      await db.snapshot()
    }))
})
