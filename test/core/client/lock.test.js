import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { filled, keyOf } from '../../simulation/stories.js'

describe('a lock', () => {
  it('goes to its waiters in turn, who ask little meanwhile', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const first = await db.lock('job')
      const turns = []
      const waiters = []
      for (let i = 0; i < 5; i++) {
        const waiter = mesh.client().db
        const done = waiter.lock('job').then(lock => {
          turns.push([i, lock.token])
          return lock.release()
        })
        waiters.push({ waiter, done })
        await mesh.world.sleep(200)
      }
      await mesh.world.sleep(30_000)
      assert.deepEqual([turns, first.signal.aborted], [[], false])
      for (const { waiter } of waiters) assert.ok(waiter.stats.requests < 70)
      assert.equal((await db.space('other').lock('job')).token, 1)
      const releasedAt = mesh.world.now
      await first.release()
      await Promise.all(waiters.map(({ done }) => done))
      assert.deepEqual(
        turns,
        [0, 1, 2, 3, 4].map(i => [i, i + 2])
      )
      assert.ok(first.signal.aborted && mesh.world.now - releasedAt < 500)
    }))

  it('is kept through a failover, and is no key of the plain space', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const lock = await db.lock('job')
      mesh.crash(mesh.ownerOf('~'))
      await mesh.world.sleep(20_000)
      assert.deepEqual([lock.signal.aborted, await db.count({ gt: keyOf(29) })], [false, 0])
    }))

  for (const asleep of [false, true]) {
    it(`tells a holder that was ${asleep ? 'asleep' : 'paused'} before its timers run`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, 0)
        const holder = mesh.client()
        const { signal } = await holder.db.lock('job', { ttl: 2000 })
        const pause = holder.machine.process.pause(10_000, { asleep })
        assert.equal((await db.lock('job', { timeout: 3000 })).token, 2)
        await pause
        assert.throws(() => signal.throwIfAborted(), { code: 'UNAVAILABLE', message: /is lost/ })
        assert.ok(signal.aborted && signal.reason.code === 'UNAVAILABLE')
      }))
  }

  it('is not held up by waiters that gave up, or by handles that were closed', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 0)
      const [holder, closer] = [mesh.client().db, mesh.client().db]
      const lock = await holder.lock('job')
      await assert.rejects(db.lock('job', { timeout: 1 }), { code: 'CONFLICT' })
      await assert.rejects(db.lock('job', { timeout: 300 }), { code: 'CONFLICT' })
      const controller = new AbortController()
      const ends = [
        assert.rejects(db.lock('job', { signal: controller.signal }), { name: 'AbortError' }),
        assert.rejects(closer.lock('job'), { code: 'CLOSED' })
      ]
      await mesh.world.sleep(300)
      controller.abort()
      await Promise.all([closer.close(), holder.close(), ...ends])
      assert.ok(lock.signal.aborted)
      await lock.release()
      await db.lock('job', { timeout: 200 })
    }))

  it('needs a name, and a ttl that it can renew in', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 0)
      for (const name of ['', 7, 'a\0', 'x'.repeat(1025)])
        await assert.rejects(db.lock(name), /a name/)
      await assert.rejects(db.lock('job', { ttl: 10 }), /100 milliseconds or more/)
    }))
})
