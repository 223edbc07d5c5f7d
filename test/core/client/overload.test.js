import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { filled, keyOf } from '../../simulation/stories.js'

const MiB = 1024 * 1024

/** Lets the values that clients send through at this rate, one after the other. */
function throttle(mesh, bytesPerSecond) {
  let freeAt = 0
  mesh.wire.onMessage = ({ from, request, reply }) => {
    if (from.id !== '' || reply !== undefined || request.type !== 'write') return undefined
    freeAt = Math.max(freeAt, mesh.world.now) + (request.values.length * 1000) / bytesPerSecond
    return freeAt - mesh.world.now
  }
}

describe('a burst of large values', () => {
  it('is sent as fast as the mesh takes it, and the rest is refused', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 10)
      throttle(mesh, 10 * MiB)
      const value = 'x'.repeat(MiB)
      const keys = Array.from({ length: 200 }, (_, i) => keyOf(100 + i))
      const burst = Promise.all(
        keys.map(key =>
          db.put(key, value).then(
            () => 'done',
            error => error.code
          )
        )
      )
      await mesh.world.sleep(1000)
      const startedAt = mesh.world.now
      await db.put(keyOf(0), 'small')
      assert.ok(mesh.world.now - startedAt < 1500)
      const outcomes = await burst
      const done = keys.filter((_, i) => outcomes[i] === 'done')
      assert.deepEqual(new Set(outcomes), new Set(['done', 'UNAVAILABLE']))
      assert.ok(done.length >= 85, `${done.length} were done`)
      await mesh.world.sleep(20_000)
      assert.equal(await db.count({ gte: keys[0] }), done.length)
    }))
})
