import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, settledAndEqual } from '../../simulation/stories.js'

const HOUR = 3_600_000
const KEYS = 60

describe('keys that expire', () => {
  /** They are all there just before the time `at`, and all gone a second after it. */
  async function goneAt({ world }, db, at, lateMs = 1000) {
    assert.ok(world.now < at - 100)
    await world.sleep(at - 100 - world.now)
    assert.equal(await db.count(), KEYS)
    await world.sleep(at + lateMs - world.now)
    assert.deepEqual([await db.count(), await db.scan().toArray()], [0, []])
  }
  const isEmpty = ({ disk }) => disk.data.size === 0

  const events = {
    'wall clocks that jump': mesh =>
      mesh.machines.forEach((m, i) => m.process.stepWall(i % 2 ? HOUR : -HOUR)),
    'the loss of an owner': mesh => mesh.crash(mesh.ownerOf(keyOf(0))),
    async 'an owner that is off for a while'(mesh) {
      const owner = mesh.ownerOf(keyOf(0))
      mesh.crash(owner)
      await mesh.world.sleep(8000)
      await mesh.start(owner)
    },
    async 'quick restarts of each peer'(mesh, db) {
      for (const machine of [...mesh.machines, ...mesh.machines]) {
        mesh.crash(machine)
        await mesh.world.sleep(1200)
        await mesh.start(machine)
        await db.settled()
      }
    },
    async 'joins and a leave'(mesh, db) {
      await mesh.add()
      await mesh.add()
      await db.settled()
      await mesh.machines[0].core.leave().catch(() => {})
    }
  }
  for (const [name, event] of Object.entries(events)) {
    it(`go on time through ${name}`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, KEYS)
        const at = mesh.world.now + 40_000
        await db.load(entries(KEYS), { ttl: 40_000 })
        await event(mesh, db)
        await goneAt(mesh, db, at)
      }))
  }

  it('keep their time left when ranges merge whose clocks are hours apart', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, KEYS)
      mesh.machines.forEach((machine, i) => machine.process.stepWall(i * HOUR))
      const changes = await db.watch()
      const at = mesh.world.now + 20_000
      await db.load(entries(KEYS), { ttl: 20_000 })
      await mesh.add()
      await db.settled()
      await mesh.machines[1].core.leave().catch(() => {})
      await db.settled()
      assert.ok(mesh.reached.has('restamped deadlines'))
      await goneAt(mesh, db, at)
      const types = []
      for await (const { type } of changes) if (types.push(type) === 2 * KEYS) break
      assert.equal(types.filter(type => type === 'delete').length, KEYS)
    }))

  it('are not cut short by a copy whose clock ran on while the owner slept', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 1)
      await db.put('first', 'v', { ttl: HOUR })
      const owner = mesh.ownerOf('session')
      const lagging = mesh.machineOf(mesh.spanOf('session').copies[1])
      const lose = ({ from, to, request }) =>
        from === owner && to === lagging && request.type === 'replicate' ? 'drop' : undefined
      const sleep = owner.process.pause(1200, { asleep: true })
      await mesh.world.sleep(1190)
      mesh.wire.meddlers.add(lose)
      const at = mesh.world.now + 20_000
      const put = db.put('session', 'v', { ttl: 20_000 })
      await sleep
      await mesh.world.sleep(100)
      assert.ok(owner.disk.data.has('ksession') && !lagging.disk.data.has('ksession'))
      mesh.crash(owner)
      mesh.wire.meddlers.delete(lose)
      await mesh.start(owner)
      await put
      await mesh.world.sleep(at - 100 - mesh.world.now)
      assert.equal(await db.get('session'), 'v')
    }))

  it('do not count the time for which the whole mesh is off', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, KEYS)
      await db.load(entries(KEYS), { ttl: 30_000 })
      await mesh.world.sleep(20_000)
      for (const machine of mesh.machines) mesh.crash(machine)
      await mesh.world.sleep(60_000)
      const at = mesh.world.now + 10_000
      await Promise.all(mesh.machines.map(machine => mesh.start(machine)))
      await goneAt(mesh, db, at)
    }))

  it('leave the disks with nobody reading them, and then cost nothing', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, KEYS)
      await db.load(entries(KEYS), { ttl: 1000 })
      await db.put('later', 'v', { ttl: 1000 * HOUR })
      await db.delete('later')
      await mesh.world.sleep(2000)
      assert.ok(mesh.machines.every(isEmpty))
      await settledAndEqual(mesh, db)
      await mesh.world.sleep(15_000)
      let batches = 0
      mesh.wire.on('request', ({ request }) => (batches += request.type === 'replicate'))
      await mesh.world.sleep(5000)
      assert.equal(batches, 0)
    }))

  it('are gone at once, however long it takes to delete them', () =>
    simulate(async mesh => {
      mesh.stepKeys = 1
      await mesh.form(3, { slack: 1000 })
      const { db } = mesh.client()
      for (const { disk } of mesh.machines) disk.syncMs = 10
      await db.put('z', 'stays')
      await db.load(entries(600), { ttl: 3000 })
      const changes = await db.watch({ gte: keyOf(599), lte: keyOf(599) })
      await mesh.world.sleep(3900)
      const snapshot = await db.snapshot()
      for (const reader of [db, snapshot]) {
        assert.deepEqual(await reader.scan({ limit: 1 }).toArray(), [{ key: 'z', value: 'stays' }])
        assert.deepEqual([await reader.count(), await reader.get(keyOf(598))], [1, undefined])
      }
      assert.equal(await db.increment(keyOf(597)), 1)
      await db.put(keyOf(599), 'new')
      assert.ok(mesh.ownerOf(keyOf(598)).disk.data.has(`k${keyOf(598)}`))
      const types = []
      for await (const { type } of changes) if (types.push(type) === 2) break
      assert.deepEqual(types, ['delete', 'put'])
      await mesh.until(() => mesh.machines.every(({ disk }) => disk.data.size === 3))
    }))

  it('are not moved for balance once they have lapsed, and are being deleted', () =>
    simulate(async mesh => {
      mesh.stepKeys = 4
      const db = await filled(mesh, 3, 0)
      await db.load(entries(900), { ttl: 60_000 })
      const at = mesh.world.now + 60_000
      await db.load(entries(600, 900))
      const { moved } = await db.settled()
      for (const { disk } of mesh.machines) disk.syncMs = 20
      await mesh.world.sleep(at + 1000 - mesh.world.now)
      const lapsed = () => mesh.machines[0].disk.data.size - 600
      assert.ok(lapsed() > 300, `${lapsed()} are left`)
      let splits = 0
      mesh.on('reached', (machine, branch) => {
        const isDeleting = machine.disk.keys.some(
          key => key < 'k' + keyOf(900) && mesh.ownerOf(key.slice(1)) === machine
        )
        if (branch === 'split' && isDeleting) splits++
      })
      await mesh.until(() => lapsed() === 0)
      const status = await db.settled()
      assert.equal(splits, 0)
      assert.ok(status.moved.shifts > moved.shifts)
    }))

  it('are counted without being read, until they are due', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 0)
      await db.load(entries(900), { ttl: HOUR })
      await db.space('other').put('a', '1')
      await db.settled()
      for (const { disk } of mesh.machines) disk.pagedKeys = 0
      assert.equal(await db.count(), 900)
      assert.equal(
        mesh.machines.reduce((sum, { disk }) => sum + disk.pagedKeys, 0),
        1
      )
    }))

  it('are deleted in large steps, also where every batch is slow', () =>
    simulate(async mesh => {
      mesh.stepKeys = 4096
      await mesh.form(1)
      const { db } = mesh.client()
      const [{ disk }] = mesh.machines
      await db.load(entries(10_000), { ttl: 3000 })
      disk.syncMs = 500
      await mesh.world.sleep(15_000)
      assert.equal((await db.status()).peers[0].keys, 0)
    }))

  it('are not shown late by an owner that cannot delete them', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 1)
      await db.put('session', 'v', { ttl: 1000 })
      await db.put('setting', 'v')
      // Its batches are lost, and its leases are not.
      const lose = ({ request }) => (request.type === 'replicate' ? 'drop' : undefined)
      mesh.wire.meddlers.add(lose)
      await mesh.world.sleep(2000)
      assert.equal(await db.get('setting'), 'v')
      await assert.rejects(db.get('session', { timeout: 500 }), { code: 'UNAVAILABLE' })
      mesh.wire.meddlers.delete(lose)
      assert.equal(await db.get('session'), undefined)
    }))

  it('lose their ttl to a write without one, and keep it through an increment', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 0)
      const ttl = 2000
      await db.batch(
        [...'abcde'].map(key => ({ type: 'put', key, value: '1' })),
        { ttl }
      )
      await db.transaction(tx => tx.put('f', '1', { ttl }))
      await db.increment('g', 1, { ttl })
      await db.load([{ key: 'h', value: '1', ttl: 10 * ttl }], { ttl })
      await mesh.world.sleep(ttl / 2)
      await db.put('a', '2')
      await db.compareAndSet('b', '1', '2')
      await db.compareAndSet('c', '1', '2', { ttl: 10 * ttl })
      await db.compareAndSet('d', 'other', '2')
      await db.increment('e')
      await db.increment('g', 1, { ttl: 10 * ttl })
      await mesh.world.sleep(ttl)
      assert.equal((await db.scan().toArray()).map(({ key }) => key).join(''), 'abch')
    }))
})
