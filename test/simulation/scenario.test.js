import assert from 'node:assert/strict'
import { misfitsAmong, placesOf } from '../../scripts/mutate/edit.js'
import { MUTATIONS } from '../../scripts/mutations.js'
import { checkDependencies } from '../workloads/dependencies.js'
import { QUICK_SEEDS, replayHint, runScenario, runSeeds } from './scenario.js'

describe('the fault simulation', () => {
  it('passes its first seeds', async () => {
    const failures = []
    await runSeeds(1, QUICK_SEEDS, {
      onFailure: (seed, error) => failures.push(`${error.message}\n${replayHint(seed)}`)
    })
    assert.deepEqual(failures, [])
  })

  it('replays a seed exactly', async () => {
    const traces = [[], []]
    const results = []
    for (const trace of traces)
      results.push(await runScenario(7, { trace: line => trace.push(line) }))
    assert.ok(traces[0].length > 10)
    assert.deepEqual(traces[0], traces[1])
    assert.deepEqual(results[0], results[1])
  })
})

describe('the mutations', () => {
  it('still fit the source', () => {
    assert.deepEqual(misfitsAmong(MUTATIONS), [])
  })

  it('find their text however it is formatted', () => {
    const formatted = '(key) =>\n  has(\n    key, // Why.\n    "a b",\n  );\nnext()'
    const places = placesOf("key => has(key, 'a b') next()", `some(${formatted})`)
    assert.deepEqual(places, [{ start: 5, end: 5 + formatted.length }])
    assert.deepEqual(placesOf('has(key)', 'has(keys) // has(key)'), [])
  })
})

describe('the check for dependency cycles', () => {
  const txn = (id, start, end, reads, appends) => ({ id, start, end, reads, appends })

  it('accepts a serial history', () => {
    assert.doesNotThrow(() =>
      checkDependencies(
        [txn('1', 0, 1, { x: [] }, ['x']), txn('2', 2, 3, { x: ['1'], y: [] }, ['y'])],
        { x: ['1'], y: ['2'] }
      )
    )
  })

  it('finds write skew', () => {
    assert.throws(
      () =>
        checkDependencies([txn('1', 0, 5, { y: [] }, ['x']), txn('2', 0, 5, { x: [] }, ['y'])], {
          x: ['1'],
          y: ['2']
        }),
      /cycle/
    )
  })

  it('finds a read that misses an earlier commit', () => {
    assert.throws(
      () =>
        checkDependencies([txn('1', 0, 1, {}, ['x']), txn('2', 2, 3, { x: [] }, [])], { x: ['1'] }),
      /cycle/
    )
  })
})
