import assert from 'node:assert/strict'
import { internalsOf } from '../../../dist/core/client/internals.js'
import { restoreEntries } from '../../../dist/core/client/lock/restore.js'
import { simulate } from '../../simulation/mesh.js'
import { filled, keyOf } from '../../simulation/stories.js'
import { exportLocks } from '../../workloads/locks.js'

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

async function tokenOf(db, name) {
  const lock = await db.lock(name, { ttl: 1000, timeout: 60_000 })
  await lock.release()
  return lock.token
}

/** A client whose wall clock is off by `ms`. */
function clientOffBy(mesh, ms) {
  const { db, machine } = mesh.client()
  machine.process.stepWall(ms)
  return db
}

const YEAR = 365 * 86_400_000

describe('locks that are restored', () => {
  it('stay with their holders in a live mesh, and then go to those who waited', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const early = await db.lock('job')
      const exported = await exportLocks(db)
      await early.release()
      await tokenOf(db, 'job')
      const holder = await db.lock('job')
      const turns = []
      const wait = async () => turns.push(await tokenOf(mesh.client().db, 'job'))
      const waiters = [wait(), wait()]
      await mesh.world.sleep(500)
      assert.equal(await restoreEntries(db, exported), 2)
      await assert.rejects(db.lock('job', { timeout: 30_000 }), { code: 'CONFLICT' })
      assert.deepEqual([turns, holder.signal.aborted], [[], false])
      await holder.release()
      await Promise.all(waiters)
      assert.ok(holder.token < turns[0] && turns[0] < turns[1])
    }))

  it('stay held in a new mesh for the time that they had left', async () => {
    const exported = await simulate(async mesh => {
      const db = await filled(mesh, 1, 0)
      await db.lock('job')
      return exportLocks(db, 20_000)
    })
    await simulate(async mesh => {
      const db = await filled(mesh, 1, 0)
      await restoreEntries(db, exported)
      await assert.rejects(db.lock('job', { timeout: 19_000 }), { code: 'CONFLICT' })
      await db.lock('job', { timeout: 5000 })
    })
  })

  /** A new mesh, `at` ms into the story, is given `exported` by a machine that is off by `ms`. */
  const restoredMesh = (exported, { at, ms = 0 }) =>
    simulate(async mesh => {
      await mesh.world.sleep(at)
      const db = await filled(mesh, 3, 30)
      const guest = mesh.client(
        await db.createInvite({ name: 'g', access: 'write', spaces: [null] })
      )
      await guest.client.connect()
      await restoreEntries(clientOffBy(mesh, ms), exported)
      const tokens = [await tokenOf(guest.db, 'job'), await tokenOf(clientOffBy(mesh, YEAR), 'new')]
      const again = await exportLocks(db)
      return {
        exported: again,
        first: tokens,
        last: [await tokenOf(db, 'job'), await tokenOf(db, 'new')]
      }
    })

  it('pass the tokens that were given after the export, also of new names', async () => {
    const old = await simulate(async mesh => {
      const db = await filled(mesh, 1, 0)
      const held = await db.lock('job')
      const exported = await exportLocks(db)
      await held.release()
      return { exported, last: [await tokenOf(db, 'job'), await tokenOf(db, 'new')] }
    })
    const passes = (later, earlier) => later.first.every((token, i) => token > earlier.last[i])
    const second = await restoredMesh(old.exported, { at: 60_000 })
    assert.ok(passes(second, old))
    const third = await restoredMesh(old.exported, { at: 120_000 })
    assert.ok(passes(third, second), 'The same export, once more')
    const fourth = await restoredMesh(third.exported, { at: 180_000, ms: -YEAR })
    assert.ok(passes(fourth, third), 'By a clock that is behind')
  })
})

describe('a lock whose keys are lost', () => {
  /** Its holder hears of nothing any more, so only time ends its turn. */
  async function takeAndCutOff(mesh) {
    const { db, machine } = mesh.client()
    await tokenOf(db, 'job')
    const lock = await db.lock('job', { ttl: 60_000 })
    mesh.wire.cut((from, to) => from === machine || to === machine)
    return lock
  }

  async function assertFollows(db, earlier) {
    const { token } = await db.lock('job', { ttl: 60_000, timeout: 70_000 })
    assert.deepEqual([earlier.signal.aborted, token > earlier.token], [true, true])
  }

  it('is not given twice after a recover from a peer that never saw it', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const [survivor, ...others] = mesh.machines.toReversed()
      mesh.crash(survivor)
      const earlier = await takeAndCutOff(mesh)
      for (const machine of others) mesh.crash(machine)
      await mesh.start(survivor)
      await survivor.core.lossIfRecovered()
      // Its layout is older than the last, on purpose.
      mesh.layout = undefined
      await survivor.core.recover()
      await assertFollows(db, earlier)
      await db.lock('other', { ttl: 60_000, timeout: 1000 })
    }))

  it('is not given twice after its only holder is forgotten, even to one that was waiting', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30, { replicas: 1 })
      const earlier = await takeAndCutOff(mesh)
      const followed = assertFollows(mesh.client().db, earlier)
      await mesh.world.sleep(500)
      const owner = mesh.ownerOf('~')
      mesh.crash(owner)
      await internalsOf(db).forget(owner.name)
      await followed
    }))
})
