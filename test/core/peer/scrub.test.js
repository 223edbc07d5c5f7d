import assert from 'node:assert/strict'
import { internalsOf } from '../../../dist/core/client/internals.js'
import { holdersOf } from '../../../dist/model/layout/layout.js'
import { renderMetrics } from '../../../dist/programs/dashboard/metrics.js'
import { simulate } from '../../simulation/mesh.js'
import { damage } from '../../simulation/rot.js'
import { entries, filled, keyOf } from '../../simulation/stories.js'

const holdersAt = (mesh, i) => holdersOf(mesh.spanOf(keyOf(i))).map(id => mesh.machineOf(id))

async function untilRepaired(mesh, db, keys) {
  const total = ({ peers }) => peers.reduce((sum, { repaired }) => sum + repaired, 0)
  await mesh.until(async () => total(await mesh.world.sleep(1000).then(db.status)) === keys)
  mesh.checkDisks()
}

describe('holders that check each other', () => {
  it('go by the majority for each key, report it, and tell watches only of what reads missed', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 60)
      await db.put(keyOf(3), 'old', { ttl: 600_000 })
      const [owner, first, second] = holdersAt(mesh, 0)
      const watch = await db.watch()
      damage(mesh, owner, `k${keyOf(0)}`, undefined)
      damage(mesh, first, `k${keyOf(1)}`, 'odd')
      damage(mesh, second, `k${keyOf(2)}, deleted long ago`, 'back')
      damage(mesh, second, `k${keyOf(3)}`, undefined)
      await untilRepaired(mesh, db, 4)
      assert.deepEqual(await db.scan().toArray(), entries(60))

      await db.put(keyOf(1), 'end')
      const seen = []
      for await (const { key, value } of watch) if (seen.push([key, value]) === 2) break
      assert.deepEqual(seen, [
        [keyOf(0), 'old'],
        [keyOf(1), 'end']
      ])
      const report = await internalsOf(db).report()
      assert.ok(report.status.reasons.some(it => it.startsWith(`${second.name} differed`)))
      const line = `rangemesh_peer_repaired_keys_total{peer="${second.name}"} 2\n`
      assert.ok((await renderMetrics(report)).includes(line))
    }))

  for (const [name, at] of [
    ['owner', 0],
    ['copy', 1]
  ]) {
    it(`go by the accounts where they are two, and the ${name} has lost many keys`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 2, 200)
        const victim = holdersAt(mesh, 0)[at]
        for (let i = 0; i < 70; i++) damage(mesh, victim, `k${keyOf(i)}`, undefined)
        await untilRepaired(mesh, db, 70)
        assert.deepEqual(await db.scan().toArray(), entries(200))
      }))
  }

  it('keep a key that the owner has lost, after an earlier repair and beside one that came back', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 20)
      const [owner, copy] = holdersAt(mesh, 0)
      damage(mesh, copy, `k${keyOf(0)}`, undefined)
      await untilRepaired(mesh, db, 1)
      damage(mesh, owner, `k${keyOf(0)}`, undefined)
      damage(mesh, owner, `k${keyOf(1)}, deleted long ago`, 'back')
      await untilRepaired(mesh, db, 3)
      assert.deepEqual(await db.scan().toArray(), entries(20))
    }))

  it('undo no write that comes between the comparison and the repair', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      const [, copy] = holdersAt(mesh, 0)
      for (const i of [0, 1]) damage(mesh, copy, `k${keyOf(i)}`, undefined)
      mesh.wire.onMessage = ({ request, reply }) => {
        if (request.type !== 'verify' || reply?.keys === undefined || reply.keys === '') return
        void db.put(keyOf(0), 'new')
        return 200
      }
      await untilRepaired(mesh, db, 1)
      assert.deepEqual(await db.getMany([keyOf(0), keyOf(1)]), ['new', 'old'])
    }))
})
