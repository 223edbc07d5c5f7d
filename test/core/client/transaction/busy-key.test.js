import assert from 'node:assert/strict'
import { simulate } from '../../../simulation/mesh.js'
import { filled, keyOf } from '../../../simulation/stories.js'

const COUNTER = keyOf(50) + '/counter'

function increment(db) {
  return db.transaction(async tx =>
    tx.put(COUNTER, String(Number((await tx.get(COUNTER)) ?? 0) + 1))
  )
}

/** Commits a second, in virtual time, with `callers` in each of `clients`. */
function rateOf({ clients, callers, times }, meanwhile = () => {}) {
  return simulate(async mesh => {
    const db = await filled(mesh, 3, 100)
    const handles = Array.from({ length: clients }, () => mesh.client().db)
    await Promise.all(handles.map(handle => handle.get(COUNTER)))
    const startedAt = mesh.world.now
    const calling = handles.flatMap(handle =>
      Array.from({ length: callers }, async () => {
        for (let i = 0; i < times; i++) await increment(handle)
      })
    )
    await Promise.all([...calling, meanwhile(mesh, handles[0])])
    const commits = clients * callers * times
    assert.equal(await db.get(COUNTER), String(commits))
    const requests = handles.reduce((sum, handle) => sum + handle.stats.requests, 0)
    assert.ok(requests < 8 * commits, `${requests} requests for ${commits} commits`)
    return (commits * 1000) / (mesh.world.now - startedAt)
  })
}

describe('a busy key', () => {
  let alone
  before(async () => {
    alone = await rateOf({ clients: 1, callers: 1, times: 200 })
  })

  for (const load of [
    { clients: 1, callers: 1000, times: 1 },
    { clients: 10, callers: 100, times: 1 },
    { clients: 100, callers: 1, times: 8 },
    { clients: 2, callers: 1, times: 200 }
  ]) {
    it(`commits as fast for ${load.clients} × ${load.callers} callers as for one`, async () => {
      const rate = await rateOf(load)
      assert.ok(rate > 0.8 * alone, `${rate} a second, against ${alone}`)
    })
  }

  it('holds up no other key', () =>
    rateOf({ clients: 2, callers: 200, times: 1 }, async (mesh, db) => {
      for (let i = 0; i < 20; i++) {
        const startedAt = mesh.world.now
        await db.put(keyOf(50), 'new')
        assert.ok(mesh.world.now - startedAt < 50)
      }
    }))

  it('holds up no write that shares a request with one that waits', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 100)
      let runs = 0
      const slow = db.transaction(async tx => {
        tx.put(COUNTER, (await tx.get(COUNTER)) ?? '')
        await (++runs <= 2 ? db.put(COUNTER, String(runs)) : mesh.world.sleep(1000))
      })
      await mesh.until(() => runs === 3)
      const startedAt = mesh.world.now
      const waiting = db.put(COUNTER, 'last')
      await db.put(keyOf(1), 'new')
      assert.ok(mesh.world.now - startedAt < 200)
      await Promise.all([slow, waiting])
      assert.deepEqual([runs, await db.get(COUNTER)], [3, 'last'])
    }))

  for (const skewMs of [15_000, -15_000]) {
    it(`lets a caller through whose clock is off by ${skewMs} ms`, () =>
      simulate(async mesh => {
        const db = await filled(mesh, 3, 100)
        const caller = mesh.client()
        caller.machine.process.wallOffset += skewMs
        let isDone = false
        const rivals = [() => db.put(COUNTER, '0'), () => increment(db)].map(async write => {
          while (!isDone) await write()
        })
        const startedAt = mesh.world.now
        await caller.db.transaction(async tx => {
          const value = await tx.get(COUNTER)
          await mesh.world.sleep(50)
          tx.put(COUNTER, value ?? '0')
        })
        assert.ok(mesh.world.now - startedAt < 1000)
        isDone = true
        await Promise.all(rivals)
      }))
  }
})
