// Slow disks and thin links.
import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, settledAndEqual } from '../../simulation/stories.js'
import { Uplink } from '../../simulation/uplink.js'

const KEYS = 300
const slowOnes = mesh => mesh.layout.members.filter(({ slow }) => slow !== undefined)

/** Writers with default timeouts, of which any error fails the story. */
function startWriters(mesh, count = 4) {
  const { world } = mesh
  const writers = { written: 0, isOver: false }
  const write = async ({ db }) => {
    for (; !writers.isOver; writers.written++) {
      await db.put(keyOf(world.random.int(KEYS)), `v${writers.written}`)
      await world.sleep(30)
    }
  }
  const all = Promise.all(Array.from({ length: count }, () => write(mesh.client())))
  world.spawn(all)
  return {
    async rate() {
      const before = writers.written
      await world.sleep(1000)
      return writers.written - before
    },
    stop() {
      writers.isOver = true
      return all
    }
  }
}

const HARMS = {
  // A simulated sync takes 0.3 to 1.7 times this, and three in four must be 30 ms late.
  'a disk 80 ms slow': ['disk', ({ disk }) => (disk.syncMs = 80)],
  'a disk 3 s slow': ['disk', ({ disk }) => (disk.syncMs = 3000)],
  'a disk that hangs': ['disk', ({ disk }, { now }) => (disk.stalledUntil = now + 15_000)],
  'a link 200 ms late': ['link', (it, world) => (it.uplink = new Uplink(world, { delayMs: 200 }))]
}

function mend(machine) {
  machine.disk.syncMs = 2
  machine.uplink = undefined
}

describe('a slow peer', () => {
  it('is taken back once its link has mended, also if spans no longer have copies', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, KEYS)
      const writers = startWriters(mesh)
      const victim = mesh.machines[3]
      victim.uplink = new Uplink(mesh.world, { delayMs: 200 })
      await mesh.until(() => slowOnes(mesh).length === 1, 'it is set aside')
      await writers.stop()
      await db.configure({ replicas: 1 })
      await mesh.world.sleep(5000)
      mend(victim)
      await mesh.until(() => slowOnes(mesh).length === 0, 'it is taken back', 30_000)
    }))

  for (const [what, [cause, harm]] of Object.entries(HARMS)) {
    // The founder is the planner.
    for (const [peers, nth] of [
      [5, 0],
      [3, 1]
    ]) {
      it(`with ${what}, number ${nth + 1} of ${peers}, is set aside, named and taken back`, () =>
        simulate(async mesh => {
          const db = await filled(mesh, peers, KEYS)
          const writers = startWriters(mesh)
          const healthy = await writers.rate()
          const victim = mesh.machines[nth]
          harm(victim, mesh.world)
          await mesh.world.sleep(7000)
          assert.ok((await writers.rate()) > 0.7 * healthy)
          const status = await db.status()
          assert.deepEqual(
            status.peers.filter(it => it.slow).map(it => it.name),
            [victim.name]
          )
          assert.ok(
            status.reasons.includes(`${victim.name} is set aside because its ${cause} is slow`)
          )
          await writers.stop()
          mend(victim)
          await mesh.until(() => slowOnes(mesh).length === 0, 'it is taken back', 30_000)
          await settledAndEqual(mesh, db)
        }))
    }
  }

  it('keeps a copy that trails where nobody can stand in, past its grace period', () =>
    simulate(async mesh => {
      await filled(mesh, 3, KEYS, { graceMs: 1000 })
      const [quick, , slow] = mesh.machines
      const writers = startWriters(mesh)
      slow.disk.syncMs = 300
      await mesh.world.sleep(12_000)
      await writers.stop()
      await mesh.world.sleep(4000)
      assert.equal(slowOnes(mesh).length, 1)
      assert.deepEqual(slow.disk.data, quick.disk.data)
    }))

  it('holds up no balancing while its copy trails, and is not sent its keys anew for that', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, KEYS)
      const [quick, slow] = [0, KEYS - 1].map(i => mesh.ownerOf(keyOf(i)))
      const writers = startWriters(mesh)
      slow.disk.syncMs = 300
      await mesh.until(() => slowOnes(mesh).length === 1)
      await writers.stop()
      const { shifts } = mesh.layout.moved
      const received = new Set()
      mesh.on('stored', (machine, key) => machine === slow && received.add(key))
      await db.load(entries(KEYS).map(({ key, value }) => ({ key: `a${key}`, value })))
      await mesh.until(() => mesh.layout.moved.shifts > shifts, 'a SHIFT', 5000)
      await mesh.until(() => slow.disk.data.size === quick.disk.data.size)
      assert.equal(slowOnes(mesh).length, 1)
      assert.ok(received.size < 1.5 * KEYS, `${received.size} keys were sent`)
    }))

  it('is replaced after its grace period where another can stand in, and is never dropped', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, KEYS, { graceMs: 1000, forgetAfterMs: 0 })
      const writers = startWriters(mesh)
      mesh.machines[2].disk.syncMs = 300
      await mesh.world.sleep(8000)
      await writers.stop()
      const { ranges, peers } = await db.settled()
      assert.ok(
        ranges.every(
          ({ owner, copies }) => copies.length === 2 && ![owner, ...copies].includes('p2')
        )
      )
      assert.equal(peers.find(({ name }) => name === 'p2').slow, true)
    }))

  it('is used again when writes need its disk', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, KEYS)
      const writers = startWriters(mesh)
      mesh.machines[2].disk.syncMs = 100
      await mesh.until(() => slowOnes(mesh).length === 1)
      await writers.stop()
      mesh.crash(mesh.machines[0])
      await db.put(keyOf(1), 'new')
      assert.equal(mesh.machines[2].disk.data.get('k' + keyOf(1)), 'new')
    }))

  it('does not flap when its slowness comes and goes', () =>
    simulate(async mesh => {
      await filled(mesh, 5, KEYS)
      const writers = startWriters(mesh, 2)
      const states = [0]
      mesh.on(
        'layout',
        () => states.at(-1) === slowOnes(mesh).length || states.push(slowOnes(mesh).length)
      )
      for (let round = 0; round < 10; round++) {
        mesh.machines[1].disk.syncMs = round % 2 === 0 ? 300 : 2
        await mesh.world.sleep(4000)
      }
      await writers.stop()
      assert.deepEqual(states, [0, 1])
    }))
})

describe('peers that are all equally slow', () => {
  it('are left alone though some notice their links later than others', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, KEYS)
      const { epoch } = mesh.layout
      for (const machine of mesh.machines) machine.uplink = new Uplink(mesh.world, { delayMs: 100 })
      for (let i = 0; i < 20; i++) await Promise.all([0, 150, 299].map(n => db.put(keyOf(n), '')))
      assert.equal(mesh.layout.epoch, epoch)
    }))

  for (const what of ['a disk 80 ms slow', 'a disk that hangs', 'a link 200 ms late']) {
    it(`are left alone, each with ${what}`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 5, KEYS)
        const { epoch } = mesh.layout
        for (const machine of mesh.machines) HARMS[what][1](machine, mesh.world)
        // One range only, so that two peers have nothing to write.
        for (const end = mesh.world.now + 8000; mesh.world.now < end;) {
          await db.put(keyOf(1), 'new', { timeout: 1000 }).catch(() => {})
        }
        assert.equal(mesh.layout.epoch, epoch)
      }))
  }
})

describe('thin links', () => {
  it('keep no read waiting for the batch that a move waits for', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, KEYS)
      const before = mesh.layout.moved.shifts
      mesh.wire.onMessage = ({ request, reply }) =>
        request.type === 'replicate' && reply === undefined ? 600 : undefined
      let isOver = false
      const writing = Array.from({ length: 3 }, async (_, nth) => {
        const writer = mesh.client().db
        for (let i = 0; i < 10; i++) await writer.load(entries(10, KEYS + 100 * nth + 10 * i))
      })
      mesh.world.spawn(Promise.all(writing).then(() => (isOver = true)))
      for (; !isOver; await mesh.world.sleep(20)) {
        const askedAt = mesh.world.now
        await db.get(keyOf(KEYS - 1))
        assert.ok(mesh.world.now - askedAt < 300, `${mesh.world.now - askedAt} ms`)
      }
      assert.ok(mesh.layout.moved.shifts > before)
    }))

  it('get a peer set aside if only its own is thin', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, KEYS)
      const owner = mesh.ownerOf(keyOf(1))
      owner.uplink = new Uplink(mesh.world, { bytesPerSecond: 100_000 })
      for (let i = 0; i < 60; i++) await db.put(keyOf(1), 'x'.repeat(20_000))
      assert.deepEqual(
        slowOnes(mesh).map(({ name, slow }) => [name, slow]),
        [[owner.name, 'link']]
      )
    }))

  it('carry a load and a large value, and nobody is voted out', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, KEYS)
      let absences = 0
      mesh.on(
        'layout',
        ({ spans }) => (absences += spans.filter(span => span.away.length > 0).length)
      )
      for (const machine of mesh.machines) {
        machine.uplink = new Uplink(mesh.world, { delayMs: 20, bytesPerSecond: 250_000 })
      }
      const value = 'x'.repeat(1000)
      await db.load(
        Array.from({ length: 3000 }, (_, i) => ({ key: `${keyOf((i * 7) % KEYS)}/${i}`, value }))
      )
      await db.put('large', 'x'.repeat(2 ** 20))
      await settledAndEqual(mesh, db)
      assert.equal(absences, 0)
    }))
})
