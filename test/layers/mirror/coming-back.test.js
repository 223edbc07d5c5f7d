import assert from 'node:assert/strict'
import fc from 'fast-check'
import { mirror } from '../../../dist/layers/mirror/index.js'
import { fingerprintOf } from '../../../dist/model/keys/fingerprint.js'
import { toArray } from '../../../dist/model/keys/bytes.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf } from '../../simulation/stories.js'
import { levelOver } from '../../support/level-double.js'

const newStore = () => levelOver(new Map(), async () => {})

async function visit(space, options) {
  const copy = await mirror(space, options)
  await copy.synced()
  const contents = await copy.scan().toArray()
  await copy.close()
  return contents
}

/** A mesh of short steps has a log of a few entries. */
async function outrunLog(db) {
  for (let i = 0; i < 30; i++) await db.space('elsewhere').put('k', String(i))
}

describe('a mirror that comes back behind the log', () => {
  it('fetches under a twentieth for 1% of the keys, and is told nothing outside its invite', () =>
    simulate(async mesh => {
      Object.assign(mesh, { stepKeys: 8, shortPages: false })
      const db = await filled(mesh, 1, 0)
      await db.load([...entries(3000, 0, 'x'.repeat(40)), { key: 'kf/hidden', value: 'hidden' }])
      const rules = [{ space: null, prefix: 'key', access: 'read' }]
      const guest = mesh.client(await db.createInvite({ name: 'guest', rules })).db
      const options = { prefix: 'key', store: newStore() }
      let told = ''
      mesh.wire.on('reply', ({ to, reply }) => {
        if (to.process.pass !== undefined) told += JSON.stringify(reply)
      })
      await visit(guest, options)
      const firstBytes = told.length
      for (let i = 0; i < 3000; i += 100) await db.put(keyOf(i), 'y'.repeat(40))
      for (let i = 0; i < 100; i++) await db.put('kf/hidden', `hidden ${i}`)
      told = ''
      assert.deepEqual(await visit(guest, options), await db.scan({ prefix: 'key' }).toArray())
      assert.equal(mesh.reached.get('mirror compared fingerprints'), 1)
      assert.ok(told.length < firstBytes / 20, `${told.length} bytes of ${firstBytes}`)
      assert.doesNotMatch(told, /hidden/)
      await assert.rejects(visit(guest, { prefix: 'ke' }), { code: 'FORBIDDEN' })
    }))

  it('ends equal to the mesh, whatever either had', () => {
    const stem = fc.constantFrom('', '\xff', 'a'.repeat(130))
    const tail = fc.string({
      unit: fc.constantFrom('\x00', 'a', '~', '\x7f', '\xff'),
      maxLength: 4
    })
    const key = fc.tuple(stem, tail).map(parts => parts.join(''))
    const contents = fc.array(fc.tuple(key, fc.constantFrom('', 'v')), {
      maxLength: 150,
      size: 'max'
    })
    const listOf = pairs => pairs.map(([key, value]) => ({ key: toArray(key), value }))
    return fc.assert(
      fc.asyncProperty(contents, contents, contents, (common, old, fresh) =>
        simulate(async mesh => {
          mesh.stepKeys = 1
          const db = await filled(mesh, 1, 0)
          const space = db.space('any', { keys: 'bytes' })
          const store = newStore()
          await space.load(listOf([...common, ...old]))
          await visit(space, { store })
          await space.clear()
          await space.load(listOf([...common, ...fresh]))
          await outrunLog(db)
          assert.deepEqual(await visit(space, { store }), await space.scan().toArray())
        })
      ),
      { seed: 31, numRuns: 6 }
    )
  })

  it('has another fingerprint for each of many entries that are nearly alike', () => {
    const seen = new Set()
    for (let i = 0; i < 20_000; i++) {
      const digits = String(i).padStart(8, '0')
      for (let cut = 3; cut < 5; cut++) {
        const entry = { keys: [digits.slice(0, cut)], values: [digits.slice(cut)] }
        seen.add(fingerprintOf(entry, [0, 1], 7))
      }
    }
    assert.equal(seen.size, 40_000)
  })
})

describe('clients that have lost the mesh', () => {
  it('call it seldom, whatever they watch, and come back spread out', () =>
    simulate(async mesh => {
      const { world, wire } = mesh
      await filled(mesh, 1, 5)
      const clients = Array.from({ length: 20 }, () => mesh.client().db)
      const backAt = []
      for (const db of clients) {
        await (await mirror(db)).synced()
        for (const prefix of 'abc') await db.watch({ prefix })
      }
      mesh.crash(mesh.machines[0])
      await world.sleep(30_000)
      assert.ok(clients.every(({ state }) => state === 'offline'))
      for (const db of clients) db.addEventListener('state', () => backAt.push(world.now))
      let calls = 0
      wire.on('asked', () => calls++)
      await world.sleep(60_000)
      // Each look asks the member and the invite's address.
      assert.ok(calls < 2 * clients.length * (60 / 6), `${calls} calls in a minute`)
      await mesh.start(mesh.machines[0])
      const startedAt = world.now
      assert.equal(await clients[0].get(keyOf(0)), 'old')
      assert.ok(world.now - startedAt < 2000)
      await world.sleep(12_000)
      assert.equal(backAt.length, clients.length)
      assert.ok(backAt.filter(at => at < startedAt + 2000).length < clients.length / 2)
    }))
})
