import assert from 'node:assert/strict'
import { Population } from '../../dist/programs/simulator/population.js'
import { simulate } from '../support/outcomes.js'

const run = (workload, peers, others) =>
  simulate({ workload, peers, policy: 'thrifty', epsilon: 0.25, replicas: 1, seed: 1, ...others })

describe('the simulator', () => {
  for (const [workload, most] of [
    ['append', 10],
    ['queue', 10],
    ['shrink', 12],
    ['uniform', 0.1]
  ]) {
    it(`moves at most ${most} keys an operation for ${workload} on 64 and 256 peers`, () => {
      for (const peers of [64, 256]) {
        const { operations, movedPerOperation, worstImbalance } = run(workload, peers)
        assert.equal(operations, peers * (workload === 'shrink' ? 900 : 4000))
        assert.ok(
          movedPerOperation <= most && worstImbalance <= 1.25,
          `${peers} peers: ${movedPerOperation} keys, imbalance ${worstImbalance}`
        )
      }
    })
  }

  it('shows that without REORDER an append costs about half as many keys as there are peers', () => {
    for (const [policy, peers] of [
      ['levels', 16],
      ['shift-only', 16],
      ['shift-only', 64]
    ]) {
      const { movedPerOperation, reorders } = run('append', peers, { policy })
      assert.equal(reorders, 0)
      assert.ok(
        Math.abs(movedPerOperation / (peers / 2) - 1) < 0.15,
        `${policy} on ${peers}: ${movedPerOperation}`
      )
    }
  })

  it('keeps the bound while peers come and go, at the cost of a few ranges for each', () => {
    const [calm, churned] = [0, 20].map(churn => run('uniform', 16, { churn }))
    const meanRange = 3000
    const extra = (churned.movedPerOperation - calm.movedPerOperation) * churned.operations
    assert.ok(churned.worstImbalance <= 1.25)
    assert.ok(extra > 20 * meanRange && extra < 5 * 20 * meanRange, String(extra))
  })

  it('holds every policy to the bound under tenants and adversary', () => {
    for (const policy of ['thrifty', 'levels', 'shift-only']) {
      for (const workload of ['tenants', 'adversary']) {
        const { worstImbalance, shifts } = run(workload, 24, { policy, epsilon: 1 })
        assert.ok(worstImbalance <= 2 && shifts > 0, `${policy}, ${workload}`)
      }
    }
  })

  it('reorders less where each key has more holders', () => {
    assert.ok(run('append', 32, { replicas: 3 }).reorders < run('append', 32).reorders)
  })

  it('repeats a run from its seed', () => {
    assert.deepEqual(run('tenants', 8), run('tenants', 8))
    assert.notDeepEqual(run('tenants', 8), run('tenants', 8, { seed: 2 }))
  })

  it('finds the owner of each key as loads change', () => {
    const population = new Population([2, 0, 1, 1, 2])
    const owners = () =>
      Array.from({ length: population.total }, (_, rank) => population.ownerOf(rank))
    assert.deepEqual(owners(), [0, 0, 2, 3, 4, 4])
    population.change(1, 1)
    population.apply([{ type: 'shift', from: 4, to: 3, amount: 1, all: false }])
    assert.deepEqual(owners(), [0, 0, 1, 2, 3, 3, 4])
    population.change(0, -1)
    assert.deepEqual(owners(), [0, 1, 2, 3, 3, 4])
  })
})
