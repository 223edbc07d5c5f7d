import assert from 'node:assert/strict'
import { simulate } from '../support/outcomes.js'

describe('the simulator, on large meshes', function () {
  // These only count, and never wait. A time limit would judge the machine.
  this.timeout(0)

  for (const workload of ['append', 'queue']) {
    it(`moves at most 10 keys an operation for ${workload} on 1,024 peers`, () => {
      const { movedPerOperation, worstImbalance } = simulate({
        workload,
        peers: 1024,
        policy: 'thrifty',
        epsilon: 0.25,
        replicas: 1,
        seed: 1
      })
      assert.ok(
        movedPerOperation <= 10 && worstImbalance <= 1.25,
        `${movedPerOperation} keys, imbalance ${worstImbalance}`
      )
    })
  }

  it('moves about 28 keys an append under levels on 64 peers, with REORDERs', () => {
    const { movedPerOperation, reorders, worstImbalance } = simulate({
      workload: 'append',
      peers: 64,
      policy: 'levels',
      epsilon: 0.25,
      replicas: 1,
      seed: 1
    })
    assert.ok(
      Math.abs(movedPerOperation - 28) < 1 && reorders > 0 && worstImbalance < 1.25,
      String(movedPerOperation)
    )
  })
})
