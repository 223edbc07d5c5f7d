import assert from 'node:assert/strict'
import { startCluster } from 'rangemesh/testing'
import { callsAtTheirLimits } from '../support/calls-at-limits.js'

// Its peers keep two cores busy, so `npm run test:slow` runs nothing beside it.
describe('calls at their limits', () => {
  it('all succeed, while no peer is voted out and another caller is served', async function () {
    this.timeout(600_000)
    const lines = []
    const cluster = await startCluster({ log: line => lines.push(line) })
    try {
      const [db, other] = [await cluster.connect(), await cluster.connect()]
      await db.settled()
      let isDone = false
      const serve = async () => {
        for (let i = 0; !isDone; i++) {
          await other.put('other', String(i))
          assert.equal(await other.get('other'), String(i))
        }
      }
      const call = async () => {
        for (const run of Object.values(callsAtTheirLimits(db))) await run()
      }
      await Promise.all([
        serve(),
        call().finally(() => {
          isDone = true
        })
      ])
      assert.deepEqual(
        lines.filter(line => /Took over|is down/.test(line)),
        []
      )
    } finally {
      await cluster.stop()
    }
  })
})
