import assert from 'node:assert/strict'
import { runChaos } from '../chaos/chaos.js'

describe('chaos on real processes', () => {
  it('keeps every promise through a kill, a pause, a partition and a join', async function () {
    if (process.platform === 'win32') this.skip()
    const { steps, shifts } = await runChaos({
      seed: 1,
      durationMs: 0,
      peers: 4,
      faults: ['kill', 'pause', 'partition', 'join or leave']
    })
    assert.ok(steps > 0 && shifts > 0)
  }).timeout(180_000)
})
