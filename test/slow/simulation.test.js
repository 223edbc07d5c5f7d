import assert from 'node:assert/strict'
import { BRANCHES } from '../../dist/core/runtime/branches.js'
import { CI_SEEDS, QUICK_SEEDS, replayHint, runSeeds } from '../simulation/scenario.js'

describe('the fault simulation, at length', () => {
  it('passes 300 seeds, and takes every rare branch', async () => {
    const failures = []
    const { reached } = await runSeeds(QUICK_SEEDS + 1, CI_SEEDS - QUICK_SEEDS, {
      onFailure: (seed, error) => failures.push(`${error.message}\n${replayHint(seed)}`)
    })
    assert.deepEqual(failures, [])
    assert.deepEqual(
      BRANCHES.filter(branch => !reached.has(branch)),
      []
    )
  }).timeout(900_000)
})
