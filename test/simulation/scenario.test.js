import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { MUTATIONS } from '../../scripts/mutations.js'
import { checkDependencies } from '../workloads/dependencies.js'
import { QUICK_SEEDS, replayHint, runScenario, runSeeds } from './scenario.js'

describe('the fault simulation', () => {
  it('passes its first seeds', async () => {
    const failures = []
    await runSeeds(1, QUICK_SEEDS, { onFailure: (seed, error) => failures.push(`${error.message}\n${replayHint(seed)}`) })
    assert.deepEqual(failures, [])
  })

  it('replays a seed exactly', async () => {
    const traces = [[], []]
    const results = []
    for (const trace of traces) results.push(await runScenario(7, { trace: line => trace.push(line) }))
    assert.ok(traces[0].length > 10)
    assert.deepEqual(traces[0], traces[1])
    assert.deepEqual(results[0], results[1])
  })

  it('has mutations that still fit the source', () => {
    for (const [file, text] of Object.values(MUTATIONS)) assert.equal(readFileSync(new URL(`../../src/${file}`, import.meta.url), 'utf8').split(text).length, 2, `${file}: ${text}`)
  })
})

describe('the check for dependency cycles', () => {
  const txn = (id, start, end, reads, appends) => ({ id, start, end, reads, appends })

  it('accepts a serial history', () => {
    assert.doesNotThrow(() => checkDependencies([txn('1', 0, 1, { x: [] }, ['x']), txn('2', 2, 3, { x: ['1'], y: [] }, ['y'])], { x: ['1'], y: ['2'] }))
  })

  it('finds write skew', () => {
    assert.throws(() => checkDependencies([txn('1', 0, 5, { y: [] }, ['x']), txn('2', 0, 5, { x: [] }, ['y'])], { x: ['1'], y: ['2'] }), /cycle/)
  })

  it('finds a read that misses an earlier commit', () => {
    assert.throws(() => checkDependencies([txn('1', 0, 1, {}, ['x']), txn('2', 2, 3, { x: [] }, [])], { x: ['1'] }), /cycle/)
  })
})
