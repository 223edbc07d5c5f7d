import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf, onFirst, settledAndEqual } from '../../simulation/stories.js'

const STEPS = {
  offer: request => request.type === 'offer',
  begin: request => request.type === 'begin',
  copy: request => request.type === 'chunk' && !request.last,
  ready: request => request.type === 'chunk' && request.last,
  promise: request => request.type === 'promise',
  accept: request => request.type === 'accept',
  learn: request => request.type === 'learn',
  align: request => request.type === 'align'
}

describe('a handover', () => {
  for (const [step, isStep] of Object.entries(STEPS)) {
    it(`is finished or aborted by itself when either side, or everyone, loses power at "${step}"`, async () => {
      for (const victims of ['from', 'to', 'all']) {
        for (const isReply of [false, true]) {
          await simulate(async mesh => {
            const db = await filled(mesh, 4, 40, { replicas: isReply ? 3 : 1 })
            const struck = onFirst(
              mesh,
              ({ request, reply }) => isStep(request) && (reply !== undefined) === isReply
            )
            await db.load(entries(40, 40))
            const message = await (step === 'align' && !isReply
              ? mesh
                  .client()
                  .db.configure({ replicas: 2 })
                  .then(() => struck)
              : struck)
            const machines = victims === 'all' ? mesh.machines : [message[victims]]
            for (const machine of machines) mesh.crash(machine)
            await mesh.world.sleep(3000)
            for (const machine of machines) await mesh.start(machine)
            assert.ok((await settledAndEqual(mesh, db)).imbalance <= 1.25)
            assert.deepEqual(await db.scan().toArray(), entries(80))
          })
        }
      }
    })
  }

  it('carries the writes and deletes that are made while it copies', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 300, { replicas: 1 })
      mesh.wire.onMessage = ({ request }) => (request.type === 'chunk' ? 30 : undefined)
      mesh.world.spawn(mesh.add())
      for (let i = 0; i < 300; i++)
        await (i % 2 === 0 ? db.delete(keyOf((i * 7) % 300)) : db.put(keyOf((i * 7) % 300), 'new'))
      await settledAndEqual(mesh, db)
      assert.ok(mesh.reached.has('resent keys written during a copy'))
      assert.deepEqual(
        await db.scan().toArray(),
        entries(300, 0, 'new').filter((_, i) => i % 2 === 1)
      )
    }))

  it('copies each key of a SHIFT once, to the far neighbour of its new owner', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 5, 500, { policy: 'shift-only' })
      const { moved, copied } = mesh.layout
      await db.load(entries(200, 500))
      const status = await settledAndEqual(mesh, db)
      assert.ok(status.moved.keys > moved.keys)
      assert.equal(status.copied.keys - copied.keys, status.moved.keys - moved.keys)
    }))

  it('reads only the keys that move to find where to cut', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 2000, { replicas: 2, epsilon: 0.01 })
      const { moved } = mesh.layout
      const { disk } = mesh.ownerOf(keyOf(1999))
      disk.pagedKeys = 0
      await db.load(entries(100, 2000))
      const status = await db.settled()
      assert.ok(
        disk.pagedKeys > 0 && disk.pagedKeys <= status.moved.keys - moved.keys + 2,
        `${disk.pagedKeys} keys were read`
      )
    }))
})
