import assert from 'node:assert/strict'
import { Retries } from '../../../dist/core/client/retries.js'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf } from '../../simulation/stories.js'
import { Uplink } from '../../simulation/uplink.js'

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

/** 200 puts of 1 MiB at once, on a link that carries half of them in ten seconds. */
async function burst(mesh, options) {
  const db = await filled(mesh, 1, 10)
  throttle(mesh, 10 * MiB)
  const value = 'x'.repeat(MiB)
  const keys = Array.from({ length: 200 }, (_, i) => keyOf(100 + i))
  const puts = Promise.allSettled(keys.map(key => db.put(key, value, options)))
  await mesh.world.sleep(1000)
  const startedAt = mesh.world.now
  await db.put(keyOf(0), 'small')
  assert.ok(mesh.world.now - startedAt < 1500)
  const outcomes = (await puts).map(({ reason }) => reason?.code ?? 'done')
  const done = outcomes.filter(outcome => outcome === 'done').length
  await mesh.world.sleep(20_000)
  assert.equal(await db.count({ gte: keys[0] }), done)
  return { done, outcomes: new Set(outcomes) }
}

describe('a burst of large values', () => {
  it('is sent as fast as the mesh takes it, for as long as that takes', () =>
    simulate(async mesh => assert.equal((await burst(mesh)).done, 200)))

  it('keeps to a timeout that is given, and the rest is refused', () =>
    simulate(async mesh => {
      const { done, outcomes } = await burst(mesh, { timeout: 10_000 })
      assert.deepEqual(outcomes, new Set(['done', 'UNAVAILABLE']))
      assert.ok(done >= 85, `${done} were done`)
    }))

  it('ends soon if a holder that it needs has gone', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 2, 10)
      const { owner } = mesh.layout.spans.find(span => span.owner !== mesh.layout.voters[0])
      const key = [0, 9].map(keyOf).find(key => mesh.ownerOf(key).id === owner)
      mesh.crash(mesh.machineOf(mesh.layout.voters[0]), { unplugged: true })
      const startedAt = mesh.world.now
      await assert.rejects(db.put(key, 'x'.repeat(MiB)), { code: 'OUTCOME_UNKNOWN' })
      assert.ok(mesh.world.now - startedAt < 11_000)
    }))
})

describe('a batch of 4 MB across ranges, on uplinks of 250 kB/s', () => {
  it('commits, and so do the small writes beside it', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 300, { balance: 'keys' })
      const [large, small] = [mesh.client(), mesh.client()]
      for (const machine of [...mesh.machines, large.machine, small.machine]) {
        machine.uplink = new Uplink(mesh.world, { bytesPerSecond: 250_000 })
      }
      const value = 'x'.repeat(13_400)
      let isDone = false
      const beside = [large, small].map(async ({ db }) => {
        for (let i = 0; !isDone; i++) await db.put(keyOf((i * 101) % 300) + '/small', 'x')
      })
      const writes = entries(300, 0, value).map(entry => ({ type: 'put', ...entry }))
      await Promise.all([large.db.batch(writes).finally(() => (isDone = true)), ...beside])
      assert.deepEqual(await db.getMany([keyOf(0), keyOf(299)]), [value, value])
    }))
})

describe('a part of a large call', () => {
  function leftAfterProgress(options) {
    let now = 0
    const part = new Retries({ now: () => now }, options)
    now = 9000
    part.sibling().noteServed()
    now = 12_000
    return part.leftMs(false)
  }

  it('is tried for as long as another part gets on', () => {
    assert.equal(leftAfterProgress({}), 7000)
  })

  it('keeps to a timeout that is given', () => {
    assert.throws(() => leftAfterProgress({ timeout: 10_000 }), { code: 'UNAVAILABLE' })
  })
})
