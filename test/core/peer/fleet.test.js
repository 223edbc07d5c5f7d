import assert from 'node:assert/strict'
import { holdersOf, memberOf } from '../../../dist/model/layout/layout.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, keyOf, settledAndEqual } from '../../simulation/stories.js'

/** A letter for each peer's zone. Capitals are transient. */
async function fleet(mesh, letters, settings = {}) {
  for (const zone of letters) {
    const traits = { zone, transient: zone !== zone.toLowerCase() }
    await mesh.add({ settings: { slack: 4, ...settings }, traits })
  }
  const { db } = mesh.client()
  await db.load(entries(280))
  await db.settled()
  return db
}

const zonesOf = ({ layout }, ids) => ids.map(id => memberOf(layout, id).zone).sort()

describe('a fleet', () => {
  const TOLD = [
    ['a', {}, 'no peer', /a whole zone, it needs peers in 2 more zones/],
    ['aaaaa', {}, 'any two peers', /a whole zone, it needs peers in 2 more zones/],
    ['aabb', {}, 'any one peer', /peers in 1 more zone\./],
    ['abc', { replicas: 1 }, 'no peer', /it needs replicas 2/],
    ['abc', { minHolders: 3 }, 'no peer', /more peers, or a lower minHolders/],
    ['aaaaabc', {}, 'any one zone', /two zones, it needs peers in 2 more zones/],
    ['abcde', {}, 'any two zones', /^null$/],
    ['aBC', {}, 'no peer', /transient peers, it needs 1 more permanent peer, or minHolders 1/],
    ['abcDE', {}, 'every transient peer at once, and besides them any one zone', /permanent peers/]
  ]
  for (const [letters, settings, survives, advice] of TOLD) {
    it(`of ${letters} with ${JSON.stringify(settings)} says that it survives ${survives}`, () =>
      simulate(async mesh => {
        const status = await (await fleet(mesh, letters, settings)).status()
        assert.equal(status.survives, survives)
        assert.match(String(status.advice), advice)
      }))
  }

  it('gives the peers of a zone like shares of the copies, in whatever order they joined', () =>
    simulate(async mesh => {
      const { peers } = await (await fleet(mesh, 'aaabbbccc')).status()
      const stored = peers.map(peer => peer.stored)
      assert.ok(Math.max(...stored) < 2.2 * Math.min(...stored), String(stored))
    }))

  it('spreads the copies of a mesh whose peers had named no zone, once all have', () =>
    simulate(async mesh => {
      await mesh.form(6, { slack: 4 })
      const { db } = mesh.client()
      await db.load(entries(300))
      const { copied } = await db.settled()
      for (const [nth, machine] of mesh.machines.entries()) {
        assert.deepEqual(mesh.layout.copied, copied)
        mesh.crash(machine)
        machine.traits = { zone: 'aabbcc'[nth] }
        await mesh.start(machine)
        await db.settled()
      }
      await settledAndEqual(mesh, db)
      for (const span of mesh.layout.spans)
        assert.deepEqual(zonesOf(mesh, holdersOf(span)), [...'abc'])
    }))

  it('takes writes at once on two servers when the laptops sleep, and copies nothing for that', () =>
    simulate(async mesh => {
      const db = await fleet(mesh, 'aaaBCDE')
      const { copied } = mesh.layout
      for (const { process } of mesh.machines.slice(3)) process.pause(30_000, { asleep: true })
      await db.load(entries(280, 0, 'new'))
      assert.deepEqual(mesh.layout.copied, copied)
    }))

  it('serves every key from the server after its restart, though the laptops have gone since', () =>
    simulate(async mesh => {
      const db = await fleet(mesh, 'aBCD', { minHolders: 1, replicas: 1 })
      const [server, ...laptops] = mesh.machines
      await mesh.stop(server)
      for (const laptop of laptops) mesh.crash(laptop, { unplugged: true })
      await mesh.start(server)
      assert.equal(await db.count(), 280)
    }))

  it('keeps its one server in use, though the laptops are quicker', () =>
    simulate(async mesh => {
      const db = await fleet(mesh, 'aBCD', { minHolders: 1 })
      mesh.machines[0].disk.syncMs = 150
      for (let i = 0; i < 100; i++) await db.put(keyOf(i * 2), 'new')
      assert.equal(mesh.reached.has('set a slow peer aside'), false)
    }))

  it('seldom moves a short queue while it is busy, and evens it out when it rests', () =>
    simulate(async mesh => {
      const db = await fleet(mesh, 'aaa', { slack: 16 })
      const { epoch } = mesh.layout
      for (let head = 0, end = mesh.world.now + 6000; mesh.world.now < end; head += 8) {
        await db.load(entries(8, 280 + head))
        await Promise.all(entries(8, head).map(({ key }) => db.delete(key)))
      }
      assert.ok(mesh.layout.epoch - epoch < 50, `${mesh.layout.epoch - epoch} layouts`)
      assert.ok((await db.settled()).imbalance <= 1.25)
    }))
})
