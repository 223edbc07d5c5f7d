// Meshes that are short of room, in virtual time.
import assert from 'node:assert/strict'
import fc from 'fast-check'
import { CHUNK_BYTES } from '../../../../dist/limits.js'
import { Copies } from '../../../../dist/model/balance/copies.js'
import { sharesThatFit } from '../../../../dist/model/balance/fit.js'
import { sum } from '../../../../dist/model/balance/loads.js'
import {
  bytesOn,
  changeableCapacity,
  mostData,
  settlesIfItFits,
  watchCapacities
} from '../../../simulation/capacities.js'
import { simulate } from '../../../simulation/mesh.js'
import { entries, keyOf, onFirst, settledAndEqual } from '../../../simulation/stories.js'

const ENTRY_BYTES = keyOf(0).length + 'old'.length
const NO_BALANCING = { slack: 1e9 }

/** A settled mesh whose capacities can be set later. Returns a client. */
async function filled(mesh, peers, keys, settings) {
  for (let i = 0; i < peers; i++) {
    await mesh.add({ settings: { slack: 4, ...settings }, capacity: changeableCapacity() })
  }
  const { db } = mesh.client()
  await db.load(entries(keys))
  await db.settled()
  watchCapacities(mesh)
  return db
}

async function leaveRoom(mesh, machines, roomOf) {
  for (const { capacity, disk } of machines) capacity.bytes = bytesOn(disk) + roomOf(bytesOn(disk))
  await mesh.world.sleep(1000)
}

const inOrder = mesh => mesh.layout.members.map(({ id }) => mesh.machineOf(id))
const codeOf = call =>
  call.then(
    () => 'done',
    error => error.code
  )

describe('the room of a peer', () => {
  it('is given to one of several owners that count on it at once', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300)
      await leaveRoom(mesh, [mesh.machines[0]], () => 1000)
      const put = i => codeOf(db.put(`${keyOf(i)}+`, 'x'.repeat(900)))
      assert.deepEqual((await Promise.all([0, 150, 299].map(put))).sort(), ['FULL', 'FULL', 'done'])
      await settledAndEqual(mesh, db)
    }))

  it('is not outgrown by updates, which work as long as they add nothing', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 10, { replicas: 1 })
      await db.put('lease', 'held', { ttl: 60_000 })
      await db.put('large', 'x'.repeat(100))
      await db.increment('count', 8)
      await leaveRoom(mesh, mesh.machines, () => 0)
      assert.equal(await db.expire('lease', 90_000), true)
      assert.equal(await db.increment('count'), 9)
      assert.equal(await codeOf(db.expire(keyOf(0), 60_000)), 'FULL')
      assert.equal(await codeOf(db.increment('count')), 'FULL')
      // The two share a request, and the comparison fails, so it frees nothing.
      const [, put] = await Promise.all([
        codeOf(db.compareAndSet('large', 'other', '')),
        codeOf(db.put('new', 'x'.repeat(50)))
      ])
      assert.equal(put, 'FULL')
    }))

  it('is not outgrown by a span while it is copied there', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 300, NO_BALANCING)
      const copying = onFirst(
        mesh,
        ({ request }) => request.type === 'chunk',
        () => 500
      )
      await mesh.add({ capacity: 400 * ENTRY_BYTES })
      await copying
      await db.load(entries(300, 300))
      assert.equal(await settlesIfItFits(mesh, db), false)
    }))

  it('is not outgrown by the intents that come with a span', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100, { replicas: 1 })
      await db.configure(NO_BALANCING)
      const far = mesh.ownerOf(keyOf(99))
      await leaveRoom(mesh, [mesh.ownerOf(keyOf(0))], () => bytesOn(far.disk) + 100)
      mesh.wire.onMessage = ({ request, reply }) =>
        request.type === 'commit' && reply === undefined ? 600 : undefined
      const value = 'x'.repeat(1000)
      const committed = db.batch([
        { type: 'put', key: keyOf(0), value: 'new' },
        { type: 'put', key: keyOf(99), value }
      ])
      await mesh.until(() => mesh.hasTxnRecords)
      await db.configure({ replicas: 2 })
      await committed
      await mesh.world.sleep(1000)
      assert.equal(mesh.reached.get('aborted after sealing'), undefined)
      for (const { capacity } of mesh.machines) capacity.bytes = Infinity
      assert.equal(await db.get(keyOf(99)), value)
    }))

  for (const [ending, lateBytes] of Object.entries({ committed: 1500, 'given up': 500 })) {
    it(`is not gained when intents that kept more than there was are ${ending}`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 2, 100, { replicas: 1 })
        await db.configure(NO_BALANCING)
        const value = 'x'.repeat(1000)
        await db.put(keyOf(98), value)
        await leaveRoom(mesh, [mesh.ownerOf(keyOf(99))], () => 100)
        mesh.wire.onMessage = ({ request, reply }) =>
          request.type === 'commit' && reply === undefined ? 200 : undefined
        let runs = 0
        const swapped = db.transaction(async tx => {
          if (++runs > 1) return
          await tx.get('a')
          tx.put('a', 'anchor')
          tx.delete(keyOf(98))
          tx.put(keyOf(99), value)
        })
        await mesh.until(() => mesh.hasTxnRecords)
        const other = mesh.client().db
        // It waits for an intent, and so shares the batch that resolves them.
        const late = codeOf(other.put(keyOf(99), 'y'.repeat(lateBytes)))
        if (ending === 'given up') await db.put('a', 'changed')
        await swapped
        assert.equal(await late, 'FULL')
        await settledAndEqual(mesh, db)
      }))
  }

  it('is not counted twice for an intent that a returning holder has already', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100, { replicas: 2 })
      await db.configure(NO_BALANCING)
      const [, absent] = mesh.machines
      await leaveRoom(mesh, [absent], () => 1500)
      const deciding = new Promise(resolve => {
        mesh.wire.onMessage = ({ request, reply }) =>
          request.type === 'commit' && reply === undefined ? (resolve(), 5000) : undefined
      })
      const writes = [
        { type: 'put', key: keyOf(0), value: 'new' },
        { type: 'put', key: keyOf(99), value: 'x'.repeat(1000) }
      ]
      const ended = codeOf(db.batch(writes, { timeout: 1000 }))
      await deciding
      await mesh.stop(absent)
      await ended
      await mesh.start(absent)
      await db.settled({ timeout: 30_000 })
      await db.put(keyOf(99), 'new')
    }))

  it('is not outgrown by spans that catch up', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300)
      const [, , absent] = mesh.machines
      await db.configure(NO_BALANCING)
      await leaveRoom(mesh, [absent], () => 120 * ENTRY_BYTES)
      await mesh.stop(absent)
      await db.load(entries(300).map(({ key }) => ({ key: `${key}+`, value: 'ol' })))
      mesh.wire.onMessage = ({ request }) => (request.type === 'chunk' ? 800 : undefined)
      await mesh.start(absent)
      assert.equal(await settlesIfItFits(mesh, db), false)
    }))

  it('is not outgrown by a peer that catches up on new keys before it hears of the deletes', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const [, , absent] = mesh.machines
      await db.configure(NO_BALANCING)
      const value = 'x'.repeat(CHUNK_BYTES)
      const keysOf = name => [1, 2, 3, 4].map(n => `${keyOf(0)}/${name}/${n}`)
      for (const key of keysOf('old')) await db.put(key, value)
      await leaveRoom(mesh, [absent], () => 100)
      await mesh.stop(absent)
      await db.batch([
        ...keysOf('new').map(key => ({ type: 'put', key, value })),
        ...keysOf('old').map(key => ({ type: 'delete', key }))
      ])
      mesh.wire.onMessage = ({ request }) => (request.type === 'chunk' ? 100 : undefined)
      await mesh.start(absent)
      assert.equal(await settlesIfItFits(mesh, db), true)
    }))

  it('is not promised to two copies when the disk is the limit', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 600)
      await db.configure(NO_BALANCING)
      const size = 400 * ENTRY_BYTES
      const joined = mesh.add()
      const { disk } = mesh.machines.at(-1)
      disk.freeBytes = () => size - bytesOn(disk)
      await joined
      await mesh.world.sleep(10_000)
      assert.equal(bytesOn(disk), 300 * ENTRY_BYTES)
    }))
})

describe('a mesh that is short of room', () => {
  it('lets two nearly full peers swap copies, with all copies kept', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 2000)
      await db.configure(NO_BALANCING)
      const empty = await mesh.add({ capacity: changeableCapacity() })
      await db.settled()
      const order = inOrder(mesh)
      const at = order.indexOf(empty)
      const [neighbour, after] = at === 4 ? [order[3], order[2]] : [order[at + 1], order[at + 1]]
      await leaveRoom(mesh, [empty, neighbour], stored => stored / 5)
      // As a REORDER does. Each of the two now has to hold a range that the other is to give up.
      const { network } = mesh.client().client.environment
      const change = { type: 'reorder', id: empty.id, after: after.id }
      network.learn(mesh.layout.members[at])
      await network.request(empty.id, { type: 'request', epoch: 0, change }, 1000)
      await mesh.until(async () => {
        assert.ok(mesh.layout.spans.every(span => span.copies.length >= 2))
        return (await db.status()).settled
      })
      assert.ok(mesh.reached.has('sent a part ahead'))
      mesh.checkDisks()
    }))

  for (const [replicas, capacities, newcomers] of [
    [2, [2230, 2230, 2230, 2230, 2230], [100]],
    [4, [4500, 4500, 4500, 4500, 4500], [70, 1000, 70]]
  ]) {
    it(`takes in small peers that only just fit, with ${replicas} replicas`, () => {
      return simulate(async mesh => {
        const db = await filled(mesh, capacities.length, 400, { replicas })
        for (const [i, { capacity }] of mesh.machines.entries()) capacity.bytes = capacities[i]
        for (const capacity of newcomers) await mesh.add({ capacity })
        await settledAndEqual(mesh, db)
        assert.deepEqual(await db.scan().toArray(), entries(400))
      })
    })
  }

  for (const [fate, change] of [
    ['deleted', (db, key) => db.delete(key)],
    ['made small', (db, key) => db.put(key, '')]
  ]) {
    it(`keeps no room for a large value that has been ${fate}`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 1, 400, { replicas: 2 })
        const keys = [`${keyOf(0)}+`, `${keyOf(398)}+`]
        for (const key of keys) await db.put(key, 'x'.repeat(1000))
        for (let i = 0; i < 4; i++) await mesh.add({ capacity: changeableCapacity() })
        await db.settled()
        for (const key of keys) await change(db, key)
        await db.settled()
        for (const { capacity } of mesh.machines) capacity.bytes = 2300
        await mesh.add({ capacity: 100 })
        await settledAndEqual(mesh, db)
      }))
  }

  it('lets a peer leave whose range is more than its heir can hold', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 2000, { replicas: 1 })
      const [first, leaver, heir, last] = inOrder(mesh)
      await leaveRoom(mesh, [first, last], stored => 2 * stored)
      await db.configure(NO_BALANCING)
      await leaveRoom(mesh, [heir], stored => stored / 4)
      await db.load(entries(400).map(({ key }) => ({ key: keyOf(700) + key, value: '' })))
      await leaver.core.leave({ timeout: 120_000 })
      await settledAndEqual(mesh, db)
      assert.equal(await db.count(), 2400)
    }))

  it('says so if the data cannot fit, serves it, and settles once it can', () => {
    return simulate(async mesh => {
      const db = await filled(mesh, 2, 600)
      await mesh.add({ capacity: 200 * ENTRY_BYTES })
      assert.equal(await settlesIfItFits(mesh, db), false)
      assert.match((await db.status()).reasons.join(), /waiting for p3 to have room.*Add a peer/)
      await db.put(keyOf(0), 'new')
      await db.clear({ gte: keyOf(100) })
      await settledAndEqual(mesh, db)
    })
  })

  it('does not keep a second peer that is too small from starting', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 600)
      mesh.world.spawn(mesh.add({ capacity: 100 }))
      await mesh.until(() => mesh.running.length === 2)
      assert.equal(await settlesIfItFits(mesh, db), false)
      await db.put(keyOf(0), 'new')
    }))
})

describe('shares that fit', () => {
  it('are found exactly when there are any', () => {
    const capacities = fc.array(fc.integer({ min: 1, max: 5000 }), { minLength: 1, maxLength: 8 })
    const replicas = fc.integer({ min: 1, max: 5 })
    fc.assert(
      fc.property(capacities, replicas, (capacities, replicas) => {
        const sharesOf = total =>
          sharesThatFit(
            capacities.map((capacity, at) => {
              return {
                keys: 1,
                bytes: at === 0 ? total : 0,
                work: 0,
                hottest: 0,
                stored: 0,
                capacity
              }
            }),
            { replicas },
            0
          )
        const most = Math.floor(mostData(capacities, { replicas }))
        const shares = sharesOf(most)
        const copies = new Copies(Array(capacities.length).fill({}), { replicas })
        assert.equal(sum(shares), most)
        assert.ok(
          shares.every((share, at) => {
            return share >= 0 && copies.storedBy(shares, at) <= capacities[at]
          })
        )
        assert.equal(sharesOf(most + 1), undefined)
      }),
      { seed: Number(process.env.SEED ?? 1), numRuns: 500 }
    )
  })

  it('are found across zones too, where what a peer stores has gaps', () => {
    const peer = fc.record({
      share: fc.integer({ min: 1, max: 5000 }),
      zone: fc.constantFrom(...'abc'),
      transient: fc.boolean()
    })
    const peers = fc.array(peer, { minLength: 3, maxLength: 12 })
    fc.assert(
      fc.property(peers, fc.integer({ min: 2, max: 3 }), (peers, replicas) => {
        const settings = { replicas, minHolders: 2 }
        const copies = new Copies(peers, settings)
        const known = peers.map(({ share }) => share)
        const total = sum(known)
        const loads = peers.map((peer, at) => {
          const capacity = copies.storedBy(known, at) + 1
          return { ...peer, capacity, keys: 1, bytes: at ? 0 : total, work: 0, hottest: 0 }
        })
        const shares = sharesThatFit(loads, settings, 0)
        assert.equal(Math.round(sum(shares)), total)
        assert.ok(loads.every(({ capacity }, at) => copies.storedBy(shares, at) <= capacity))
      }),
      { seed: Number(process.env.SEED ?? 1), numRuns: 500 }
    )
  })
})
