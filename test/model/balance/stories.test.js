// The real core, in virtual time.
import assert from 'node:assert/strict'
import { sum } from '../../../dist/model/balance/loads.js'
import { simulate as simulateCounts } from '../../support/outcomes.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, settledAndEqual } from '../../simulation/stories.js'

const POLICIES = ['thrifty', 'levels', 'shift-only']
const SEED = Number(process.env.SEED ?? 1)

const story = tell => () => simulate(tell, SEED)
const ratio = ({ peers }, unit = 'keys') =>
  Math.max(...peers.map(peer => peer[unit])) / Math.min(...peers.map(peer => peer[unit]))

/** Reads 1,000 keys a second for `seconds`. Returns how many each peer was asked for. */
async function read(mesh, db, seconds, pick) {
  const served = new Map(mesh.machines.map(machine => [machine, 0]))
  for (let turn = 0; turn < seconds * 5; turn++) {
    const keys = Array.from({ length: 200 }, () => keyOf(pick(mesh.world.random)))
    for (const key of keys) served.set(mesh.ownerOf(key), served.get(mesh.ownerOf(key)) + 1)
    await Promise.all([db.getMany(keys), mesh.world.sleep(200)])
  }
  return [...served.values()]
}

describe(`balance (seed ${SEED})`, () => {
  it(
    'moves nothing when eight peers hold 50 keys in all',
    story(async mesh => {
      await mesh.form(8)
      const { db } = mesh.client()
      await db.load(entries(50))
      await mesh.world.sleep(10_000)
      const { settled, moved } = await db.status()
      assert.deepEqual(
        { settled, moved },
        { settled: true, moved: { keys: 0, bytes: 0, shifts: 0, reorders: 0 } }
      )
    })
  )

  for (const [how, restart] of Object.entries({
    'all at once, after a power cut': async mesh => {
      for (const machine of mesh.machines) mesh.crash(machine)
      await Promise.all(mesh.machines.map(machine => mesh.start(machine)))
    },
    'all at once, after a clean stop': async mesh => {
      await Promise.all(mesh.machines.map(machine => mesh.stop(machine)))
      await Promise.all(mesh.machines.map(machine => mesh.start(machine)))
    },
    'peer by peer': async (mesh, db) => {
      for (const machine of mesh.machines) {
        await mesh.stop(machine)
        await mesh.world.sleep(3000)
        await mesh.start(machine)
        await settledAndEqual(mesh, db)
      }
    }
  })) {
    it(
      `keeps every range and copies nothing when restarted ${how}`,
      story(async mesh => {
        const db = await filled(mesh, 5, 1000)
        const gist = ({ moved, copied, ranges }) => ({
          moved,
          copied,
          ranges: ranges.map(({ low, owner, keys }) => ({ low, owner, keys }))
        })
        const before = await db.status()
        await restart(mesh, db)
        assert.deepEqual(gist(await settledAndEqual(mesh, db)), gist(before))
      })
    )
  }

  for (const policy of POLICIES) {
    it(
      `holds under ${policy} when keys only grow, at the cost that the simulator predicts`,
      story(async mesh => {
        const db = await filled(mesh, 5, 1000, { policy })
        const before = await db.status()
        for (let count = 1000; count < 4000; count += 100) {
          await db.load(entries(100, count))
          assert.ok(ratio(await db.settled()) <= 1.25)
        }
        const { moved } = await settledAndEqual(mesh, db)
        const { movedPerOperation } = simulateCounts({
          peers: 5,
          workload: 'append',
          policy,
          epsilon: 0.25,
          replicas: 3,
          seed: 1
        })
        assert.ok(
          Math.abs((moved.keys - before.moved.keys) / 3000 / movedPerOperation - 1) < 0.2,
          `${moved.keys - before.moved.keys} keys moved`
        )
      })
    )
  }

  it(
    'reorders peers where that is cheaper, and loses no key',
    story(async mesh => {
      const db = await filled(mesh, 8, 800, { epsilon: 1, replicas: 2 })
      const before = await db.status()
      await db.load(entries(1600, 800))
      const status = await settledAndEqual(mesh, db)
      assert.ok(status.moved.reorders > before.moved.reorders && ratio(status) <= 2)
      assert.deepEqual(await db.scan().toArray(), entries(2400))
    })
  )

  it(
    'says in status what is moving, and why',
    story(async mesh => {
      const db = await filled(mesh, 4, 400)
      mesh.wire.onMessage = ({ request }) => (request.type === 'chunk' ? 300 : undefined)
      await db.load(entries(400, 400))
      let status
      await mesh.until(async () => (status = await db.status()).moving.length > 0)
      assert.equal(status.settled, false)
      assert.match(status.reasons.join(), /uneven numbers of keys|being handed over/)
      assert.ok(status.moving.every(({ from, to, keys }) => from !== to && keys > 0))
    })
  )

  for (const replicas of [2, 3]) {
    it(
      `takes in a peer too small for its neighbours' ranges, with ${replicas} replicas`,
      story(async mesh => {
        const db = await filled(mesh, 4, 2000, { replicas })
        await mesh.add({ capacity: 3000 })
        const { peers } = await settledAndEqual(mesh, db)
        assert.ok(
          peers.every(peer => peer.keys > 0 && peer.stored <= 0.85 * peer.capacity),
          JSON.stringify(peers)
        )
      })
    )
  }

  it(
    'lets a peer leave whose neighbours must first make room',
    story(async mesh => {
      await mesh.form(6, {}, { capacity: 14_200 })
      const { db } = mesh.client()
      await db.load(entries(2000))
      await db.settled()
      await mesh.ownerOf(keyOf(1000)).core.leave({ timeout: 120_000 })
      assert.equal((await settledAndEqual(mesh, db)).peers.length, 5)
      assert.equal(await db.count(), 2000)
    })
  )

  describe('by work', () => {
    it(
      'brings the busiest peer within 1.5 times the mean when 90% of reads fall on 5% of the keys, then moves nothing',
      story(async mesh => {
        const db = await filled(mesh, 6, 4000)
        await db.configure({ balance: 'work' })
        const skewed = random => (random.chance(0.9) ? 1500 + random.int(200) : random.int(4000))
        await read(mesh, db, 45, skewed)
        const { moved, settled } = await db.status()
        const served = await read(mesh, db, 60, skewed)
        assert.ok(settled && Math.max(...served) <= (1.5 * sum(served)) / 6, String(served))
        await mesh.world.sleep(100_000)
        assert.deepEqual((await db.status()).moved, moved)
      })
    )

    it(
      'does not chase a key that takes all the requests',
      story(async mesh => {
        const db = await filled(mesh, 4, 1000)
        await db.configure({ balance: 'work' })
        const { moved } = await db.status()
        await read(mesh, db, 30, () => 600)
        const status = await db.status()
        assert.deepEqual([status.settled, status.moved], [true, moved])
        assert.match(status.reasons.join(), /One key/)
      })
    )

    it(
      'moves nothing for requests that are even but random',
      story(async mesh => {
        const db = await filled(mesh, 4, 1000, { epsilon: 0.01, slack: 0 })
        await mesh.world.sleep(60_000)
        await db.configure({ balance: 'work' })
        const { moved } = await db.status()
        await read(mesh, db, 40, random => random.int(1000))
        assert.deepEqual((await db.status()).moved, moved)
      })
    )

    it(
      'shares out requests for keys that are absent',
      story(async mesh => {
        const db = await filled(mesh, 3, 300)
        await db.configure({ balance: 'work' })
        const absent = random => 1000 + random.int(5000)
        await read(mesh, db, 20, absent)
        const served = await read(mesh, db, 5, absent)
        assert.ok(Math.max(...served) <= (1.5 * sum(served)) / 3, String(served))
      })
    )
  })
})
