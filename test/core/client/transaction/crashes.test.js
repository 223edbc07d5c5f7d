import assert from 'node:assert/strict'
import { simulate } from '../../../simulation/mesh.js'
import { filled, keyOf, onFirst, settledAndEqual } from '../../../simulation/stories.js'

const WRITTEN = [keyOf(5), keyOf(55), keyOf(95)]
const READ = keyOf(30)

function change(db) {
  return db.transaction(async tx => {
    const values = await tx.getMany([...WRITTEN, READ])
    for (const [i, key] of WRITTEN.entries()) tx.put(key, `${values[i]}+`)
  })
}

describe('a commit across peers', () => {
  for (const step of ['prepare', 'check', 'commit', 'resolve', 'release']) {
    it(`happens whole or not at all when the caller or a participant crashes at "${step}"`, async () => {
      for (const victim of ['caller', ...WRITTEN, READ]) {
        for (const isReply of [false, true]) {
          await simulate(async mesh => {
            const db = await filled(mesh, 4, 100)
            const caller = mesh.client()
            const machine = victim === 'caller' ? caller.machine : mesh.ownerOf(victim)
            const struck = onFirst(
              mesh,
              ({ request, reply }) => request.type === step && (reply !== undefined) === isReply,
              () => mesh.crash(machine)
            )
            const committing = change(caller.db)
            await struck
            if (victim !== 'caller') await committing
            const start = mesh.world.now
            const isCommitted = victim !== 'caller' || !['prepare', 'check'].includes(step)
            assert.deepEqual(
              await db.getMany(WRITTEN),
              WRITTEN.map(() => (isCommitted ? 'old+' : 'old')),
              `${victim}, ${isReply ? 'reply' : 'request'}`
            )
            assert.ok(mesh.world.now - start < 5000)
            if (victim !== 'caller') await mesh.start(machine)
            await settledAndEqual(mesh, db)
            assert.equal(await db.count(), 100)
          })
        }
      }
    })
  }

  it('runs again, once, if its caller stalls until the peers have given it up', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 100)
      const caller = mesh.client()
      onFirst(
        mesh,
        ({ request, reply }) => request.type === 'check' && reply !== undefined,
        () => {
          caller.machine.process.pause(5000)
        }
      )
      await change(caller.db)
      assert.ok(mesh.reached.has('refused a fenced commit'))
      assert.deepEqual(await db.getMany(WRITTEN), ['old+', 'old+', 'old+'])
    }))

  it('gets through although each of its commits takes longer than an abandoned one is given', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 4, 100)
      mesh.wire.onMessage = ({ request, reply }) =>
        ['prepare', 'check'].includes(request.type) && reply !== undefined ? 1500 : undefined
      await change(db)
      assert.deepEqual(await db.getMany(WRITTEN), ['old+', 'old+', 'old+'])
    }))

  it('does not run its function again merely because its map was stale', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 100)
      await mesh.add()
      await mesh.client().db.settled()
      let runs = 0
      await db.transaction(tx => {
        runs++
        for (const key of WRITTEN) tx.put(key, 'new')
      })
      assert.deepEqual([runs, await db.getMany(WRITTEN)], [1, ['new', 'new', 'new']])
    }))
})
