import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { filled, keyOf } from '../../simulation/stories.js'

describe('the writes of one client', () => {
  it('keep sharing requests when each caller waits for its answer', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300)
      const before = db.stats.requests
      await Promise.all(
        Array.from({ length: 60 }, async () => {
          for (let round = 0; round < 20; round++)
            await db.put(keyOf(mesh.world.random.int(300)), 'new')
        })
      )
      assert.ok(db.stats.requests - before < 1200 / 8, `${db.stats.requests - before} requests`)
    }))

  it('wait only briefly for one whose owner does not answer', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300, { replicas: 1 })
      mesh.crash(mesh.ownerOf(keyOf(0)), { unplugged: true })
      const stuck = assert.rejects(db.put(keyOf(0), 'new', { timeout: 2000 }))
      await mesh.world.sleep(1)
      const startedAt = mesh.world.now
      await db.put(keyOf(299), 'new')
      assert.ok(mesh.world.now - startedAt < 100)
      await stuck
    }))
})

describe('the transactions of one client', () => {
  const swap = (db, keys, options) =>
    db.transaction(async tx => {
      const values = await tx.getMany(keys)
      keys.forEach((key, i) => tx.put(key, values.at(i - 1)))
    }, options)

  /** 320 swaps among 3,000 keys, by 16 callers. */
  function swapMany(mesh, db) {
    const anyKey = () => keyOf(mesh.world.random.int(3000))
    return Promise.all(
      Array.from({ length: 16 }, async () => {
        for (let round = 0; round < 20; round++) await swap(db, [anyKey(), anyKey()])
      })
    )
  }

  it('take their steps together when each caller waits for its answer', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 3000)
      const moments = new Set()
      mesh.wire.on('sent', ({ ticket }) => ticket && moments.add(mesh.world.now))
      await swapMany(mesh, db)
      assert.ok(moments.size < 320 / 3, `${moments.size} moments`)
    }))

  it('share their first reads, although the owners answer one by one', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 3000)
      let gets = 0
      mesh.wire.on('sent', ({ type }) => type === 'get' && gets++)
      await swapMany(mesh, db)
      assert.ok(gets < 320, `${gets} requests`)
    }))

  it('are not cut off by close() while they wait for each other', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300)
      const { world, wire } = mesh
      let [prepared, closed] = [0]
      wire.onMessage = ({ request, reply }) => {
        if (request.type === 'get') return request.keys.includes(keyOf(150)) ? 500 : 1
        if (request.type !== 'prepare' || reply === undefined) return undefined
        // Both deciding steps then wait for this transaction's read.
        if (++prepared === 1) swap(db, [keyOf(150)]).catch(() => {})
        else closed = world.sleep(2).then(() => db.close())
        return 1
      }
      await Promise.all([swap(db, [keyOf(0), keyOf(299)]), swap(db, [keyOf(1), keyOf(298)])])
      await closed
    }))

  it('wait only briefly for one whose owner does not answer', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300, { replicas: 1 })
      mesh.crash(mesh.ownerOf(keyOf(0)), { unplugged: true })
      const write = { type: 'put', key: keyOf(0), value: 'new' }
      const stuck = assert.rejects(db.batch([write], { timeout: 2000 }))
      const stuckReading = assert.rejects(swap(db, [keyOf(1)], { timeout: 2000 }))
      await mesh.world.sleep(1)
      const startedAt = mesh.world.now
      await swap(db, [keyOf(150), keyOf(299)])
      assert.ok(mesh.world.now - startedAt < 100)
      await Promise.all([stuck, stuckReading])
    }))
})
