import assert from 'node:assert/strict'
import { OwnerMap } from '../../../dist/model/layout/map.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, onFirst } from '../../simulation/stories.js'

const pointer = (low, high, owner, version) => ({ low, high, owner, copies: [], version })

describe('the lazy map', () => {
  // Krishna and Johnson's figure 4: a range moves twice, and the news of the second move comes
  // first.
  it('ignores a pointer older than the one it holds', () => {
    const map = new OwnerMap()
    map.learn(pointer('b', 'd', 'first', 1))
    map.learn(pointer('b', 'd', 'third', 3))
    map.learn(pointer('b', 'd', 'second', 2))
    assert.equal(map.at('c').owner, 'third')
  })

  it('takes of a late pointer just the keys for which it is news', () => {
    const map = new OwnerMap()
    map.learn(pointer('c', 'e', 'new', 5))
    map.learn(pointer('a', 'g', 'old', 3))
    assert.deepEqual(
      [...'0bdfh'].map(key => map.at(key).owner),
      ['', 'old', 'new', 'old', '']
    )
  })

  it('joins the entries of spans that have merged, but not two spans of one version', () => {
    const map = new OwnerMap()
    for (const each of [
      pointer('', 'b', 'x', 2),
      pointer('b', 'c', 'x', 2),
      pointer('c', null, 'y', 2)
    ])
      map.learn(each)
    assert.equal(map.within({ low: '', high: null }).length, 3)
    map.learn(pointer('', 'c', 'x', 3))
    assert.deepEqual(map.within({ low: '', high: null }), [
      pointer('', 'c', 'x', 3),
      pointer('c', null, 'y', 2)
    ])
  })

  it('gives the right answers when it is stale, and is then redirected no more', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 100)
      const { db: stale } = mesh.client()
      await stale.get(keyOf(0))
      await db.load(entries(400, 100))
      await db.settled()
      const readAll = async () => {
        for (let i = 0; i < 500; i += 10) assert.equal(await stale.get(keyOf(i)), 'old')
        return stale.stats
      }
      const first = await readAll()
      assert.ok(first.redirects > 0)
      assert.deepEqual(await readAll(), {
        requests: first.requests + 50,
        redirects: first.redirects
      })
    }))

  it('ends at the right owner when two peers point at each other', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 100, { replicas: 1 })
      const [first] = mesh.machines
      const [{ to: second }] = await Promise.all([
        onFirst(mesh, ({ request }) => request.type === 'chunk' && request.last),
        mesh.add()
      ])
      // The new owner is not told, so it still points at the old one.
      const heal = mesh.wire.cut((from, to) => from === first && to === second)
      await mesh.until(() => mesh.ownerOf(keyOf(99)) === second)
      const before = db.stats
      const reading = db.get(keyOf(99))
      await mesh.world.sleep(1000)
      heal()
      assert.equal(await reading, 'old')
      assert.ok(
        db.stats.redirects - before.redirects > 2 && db.stats.requests - before.requests < 100
      )
    }))

  it('finds the mesh when every peer that it knew has left, and fails in time when there is none', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 100)
      const old = [...mesh.machines]
      await mesh.form(2)
      for (const machine of old)
        await Promise.race([machine.core.leave(), mesh.until(() => machine.hasLeft)])
      assert.deepEqual(await db.scan().toArray(), entries(100))
      for (const machine of mesh.machines) mesh.crash(machine)
      const start = mesh.world.now
      await assert.rejects(db.get(keyOf(0), { timeout: 2000 }), { code: 'UNAVAILABLE' })
      assert.ok(mesh.world.now - start < 2200)
    }))

  for (const reverse of [false, true]) {
    it(`misses and repeats no key when ranges move during a ${reverse ? 'reverse' : 'forward'} scan`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 4, 200)
        const { shifts } = mesh.layout.moved
        const seen = []
        for await (const entry of db.scan({ gte: keyOf(0), lt: keyOf(200), reverse })) {
          if (seen.push(entry) % 40 !== 0) continue
          await db.load(
            Array.from({ length: 80 }, (_, i) => ({
              key: `${seen.length % 80 === 0 ? 'a' : 'z'}${seen.length}/${i}`,
              value: ''
            }))
          )
          await db.settled()
        }
        assert.ok(mesh.layout.moved.shifts > shifts + 4)
        assert.deepEqual(seen, reverse ? entries(200).reverse() : entries(200))
      }))
  }
})
