import assert from 'node:assert/strict'
import { internalsOf } from '../../../dist/core/client/internals.js'
import { Disk } from '../../simulation/disk.js'
import { simulate } from '../../simulation/mesh.js'
import {
  entries,
  filled,
  isolate,
  keyOf,
  onFirst,
  settledAndEqual
} from '../../simulation/stories.js'

const KEY = keyOf(50)

describe('failover', () => {
  for (const victim of [0, 1, 2, 3, 4]) {
    it(`serves every key again after peer ${victim} of five dies, and a second one after it`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 5, 100, { graceMs: 20_000 })
        for (const [round, at] of [victim, (victim + 1) % 5].entries()) {
          mesh.crash(mesh.machineOf(mesh.layout.members[at].id), { unplugged: victim % 2 === 0 })
          await db.load(entries(100, 0, `round ${round}`))
          assert.deepEqual(await db.scan().toArray(), entries(100, 0, `round ${round}`))
        }
        const status = await db.settled()
        assert.deepEqual(
          status.ranges.map(range => range.copies.length),
          [2, 2, 2]
        )
        mesh.checkDisks()
      }))
  }

  for (const asleep of [false, true]) {
    it(`gets no stale read or acknowledgement from an owner that ${asleep ? 'slept' : 'was paused'} while it was replaced`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, 100)
        const { db: stale } = mesh.client()
        await stale.get(KEY)
        const owner = mesh.ownerOf(KEY)
        const heal = isolate(mesh, owner)
        const waking = owner.process.pause(5000, { asleep })
        await db.put(KEY, 'new')
        await waking
        const fromOwner = []
        mesh.wire.onMessage = ({ from, to, reply }) => {
          if (from === owner && to.id === '' && reply !== undefined) fromOwner.push(reply.type)
        }
        assert.deepEqual(await Promise.all([stale.get(KEY), stale.put(keyOf(51), 'new')]), [
          'new',
          undefined
        ])
        assert.ok(fromOwner.includes('busy') && !fromOwner.includes('values'))
        heal()
        await settledAndEqual(mesh, db)
        assert.equal(mesh.ownerOf(KEY), owner)
        assert.equal(await db.get(keyOf(51)), 'new')
      }))
  }

  for (const jumpMs of [3_600_000, -3_600_000]) {
    it(`moves nothing when the wall clock jumps ${jumpMs > 0 ? 'forward' : 'back'}`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, 100)
        const { epoch } = mesh.layout
        mesh.ownerOf(KEY).process.wallOffset += jumpMs
        assert.equal(await db.get(KEY), 'old')
        await mesh.world.sleep(10_000)
        assert.equal(mesh.layout.epoch, epoch)
      }))
  }

  it('does not vote out a peer that is busy for a second', () =>
    simulate(async mesh => {
      await filled(mesh, 5, 100)
      const { epoch } = mesh.layout
      for (const machine of [...mesh.machines, ...mesh.machines]) {
        await machine.process.pause(1000)
        await mesh.world.sleep(1000 + mesh.world.random() * 400)
      }
      assert.equal(mesh.layout.epoch, epoch)
    }))

  it('keeps serving ranges whose holders are up while most voters are down', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 100, { replicas: 2 })
      const { owner, copies } = mesh.spanOf(KEY)
      for (const machine of mesh.machines)
        if (![owner, ...copies].includes(machine.id)) mesh.crash(machine)
      await mesh.world.sleep(20_000)
      await db.put(KEY, 'new')
      assert.equal(await db.get(KEY), 'new')
    }))

  it('waits for both of two peers, and applies no write that it calls UNAVAILABLE', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100)
      const owner = mesh.ownerOf(KEY)
      mesh.crash(owner)
      await assert.rejects(db.put(KEY, 'new'), { code: 'UNAVAILABLE' })
      await mesh.start(owner)
      assert.equal(await db.get(KEY), 'old')
    }))

  it('acknowledges no write from a single disk', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100)
      mesh.crash(mesh.machineOf(mesh.spanOf(KEY).copies[0]))
      await assert.rejects(db.put(KEY, 'new'), { code: 'OUTCOME_UNKNOWN' })
    }))

  it('does not let a retry overwrite a newer value, even after the owner has changed', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100)
      const slow = mesh.client()
      let heal
      const answered = onFirst(
        mesh,
        ({ request, reply }) => request.type === 'write' && reply?.type === 'done',
        () => {
          heal = mesh.wire.cut((from, to) => from === slow.machine || to === slow.machine)
        }
      )
      const first = slow.db.put(KEY, 'first')
      mesh.crash((await answered).from)
      await db.put(KEY, 'second')
      heal()
      await first
      assert.equal(await db.get(KEY), 'second')
    }))

  it('carries on without a peer whose disk fails, which says why it stopped', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100)
      const owner = mesh.ownerOf(KEY)
      owner.disk.brokenFor = owner.process
      await db.put(KEY, 'new')
      assert.match(owner.failure.message, /disk is broken/)
      assert.equal(await db.get(KEY), 'new')
    }))

  it('takes back a peer on a bad link ever more slowly', () =>
    simulate(async mesh => {
      await filled(mesh, 3, 100)
      const owner = mesh.ownerOf(KEY)
      let returns = 0
      for (let flaps = 0; flaps < 20; flaps++) {
        const heal = isolate(mesh, owner)
        await mesh.world.sleep(4000)
        heal()
        await mesh.world.sleep(3000)
        if (mesh.ownerOf(KEY) === owner) returns++
      }
      assert.ok(returns <= 5, `It came back ${returns} times`)
    }))
})

describe('a peer that returns', () => {
  it('is sent just the keys that it missed, deletions included', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 500)
      await db.configure({ slack: 100 })
      const { copied, moved } = mesh.layout
      const owner = mesh.ownerOf(KEY)
      mesh.crash(owner)
      await db.put(KEY, 'new')
      await db.delete(keyOf(51))
      await mesh.start(owner)
      const status = await settledAndEqual(mesh, db)
      assert.equal(mesh.ownerOf(KEY), owner)
      assert.deepEqual([status.copied.keys - copied.keys, status.moved], [2, moved])
    }))

  it('fails no request and copies little when each of five restarts in turn', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 2000)
      const { copied } = mesh.layout
      let isDone = false
      const writing = (async () => {
        for (let i = 0; !isDone; i++)
          await Promise.all([db.put(keyOf((i * 37) % 2000), 'new'), mesh.world.sleep(100)])
      })()
      for (const machine of mesh.machines) {
        await mesh.stop(machine)
        await mesh.start(machine)
        await mesh.until(() => mesh.layout.members.every(member => member.health === 'up'))
      }
      isDone = true
      await writing
      assert.ok((await settledAndEqual(mesh, db)).copied.keys - copied.keys < 100)
    }))

  it('neither votes nor serves as its former self if its directory is empty', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100, { graceMs: 5000 })
      const machine = mesh.ownerOf(KEY)
      const { id, name } = machine
      mesh.crash(machine)
      machine.disk = new Disk(mesh.world)
      await mesh.start(machine)
      assert.notEqual(machine.id, id)
      assert.deepEqual(await db.scan().toArray(), entries(100))
      const status = await settledAndEqual(mesh, db)
      assert.equal(status.peers.find(peer => peer.name === name).state, 'up')
      assert.ok(!mesh.layout.voters.includes(id))
    }))

  it('is rebuilt from the others if its disk has gone back in time', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100)
      const owner = mesh.ownerOf(KEY)
      const backup = owner.disk.copy()
      for (const value of ['1', '2', '3']) await db.load(entries(100, 0, value))
      await db.delete(KEY)
      mesh.crash(owner)
      owner.disk = backup
      await mesh.start(owner)
      assert.deepEqual(await db.getMany([KEY, keyOf(51)]), [undefined, '3'])
      await settledAndEqual(mesh, db)
      assert.ok(mesh.reached.has('gave way to a copy'))
    }))

  it('is refused if the directory that it was copied from has been started since', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100)
      const owner = mesh.ownerOf(KEY)
      const backup = owner.disk.copy()
      await mesh.stop(owner)
      await mesh.start(owner)
      await db.put(KEY, 'new')
      await settledAndEqual(mesh, db)
      mesh.crash(owner)
      Object.assign(owner, { disk: backup, mayFail: true })
      await mesh.start(owner)
      assert.equal(await db.get(KEY), 'new')
      assert.equal(owner.failure.code, 'CORRUPT')
    }))
})

describe('peers that are gone for good', () => {
  it('forgets one, and says beforehand which keys only it held', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 90, { replicas: 1 })
      const owner = mesh.ownerOf(KEY)
      const lost = owner.disk.keys.length
      const { forget, lossIfForgotten } = internalsOf(db)
      await assert.rejects(forget(owner.name), /is running/)
      mesh.crash(owner)
      assert.match(
        (await lossIfForgotten(owner.name)).join(),
        /^The keys from key\d+ to .* will be lost\.$/
      )
      await forget(owner.name)
      assert.equal((await settledAndEqual(mesh, db)).peers.length, 2)
      assert.equal(await db.count(), 90 - lost)
      owner.mayFail = true
      await mesh.start(owner)
      await mesh.until(() => owner.failure !== undefined)
      assert.match(owner.failure.message, /told to forget/)
      assert.equal(owner.disk.keys.length, lost)
    }))

  it('loses nothing when the last holder is forgotten while a former one survives', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 100, { replicas: 2 })
      await db.put(KEY, 'new')
      const [owner, copy] = [mesh.ownerOf(KEY), mesh.machineOf(mesh.spanOf(KEY).copies[0])]
      mesh.crash(copy)
      await onFirst(
        mesh,
        ({ from, request }) => from === owner && request.type === 'begin',
        () => mesh.crash(owner)
      )
      await mesh.start(copy)
      assert.match(
        (await internalsOf(db).lossIfForgotten(owner.name)).join(),
        new RegExp(`go back to what ${copy.name} had`)
      )
      await internalsOf(db).forget(owner.name)
      await settledAndEqual(mesh, db)
      assert.deepEqual([await db.get(KEY), await db.count()], ['new', 100])
    }))

  it('recovers from the loss of two peers of three with every key', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 100)
      const [survivor, ...others] = mesh.machines.toReversed()
      await assert.rejects(survivor.core.lossIfRecovered(), /nothing to recover/)
      for (const machine of mesh.machines) mesh.crash(machine)
      await mesh.start(survivor)
      const losses = await survivor.core.lossIfRecovered()
      for (const { name } of others) assert.ok(losses[0].includes(name))
      await survivor.core.recover()
      await db.put(KEY, 'old')
      assert.deepEqual(await db.scan().toArray(), entries(100))
      assert.equal((await settledAndEqual(mesh, db)).peers.length, 1)
    }))
})
