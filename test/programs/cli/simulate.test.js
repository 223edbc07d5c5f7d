import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { simulate } from '../../support/outcomes.js'

const MAIN = fileURLToPath(new URL('../../../dist/programs/cli/main.js', import.meta.url))

describe('rangemesh simulate', () => {
  let cwd
  before(() => {
    cwd = mkdtempSync(join(tmpdir(), 'rangemesh-simulate-'))
  })
  after(() => rmSync(cwd, { recursive: true }))
  const run = flags =>
    spawnSync(process.execPath, [MAIN, 'simulate', ...flags.split(' ')], { cwd, encoding: 'utf8' })

  it('prints the outcome as JSON, and marks each REORDER in the plot', () => {
    const outcome = JSON.parse(run('--peers 32 --workload append --json --plot out.svg').stdout)
    assert.deepEqual(Object.keys(outcome), [
      'operations',
      'movedPerOperation',
      'shifts',
      'reorders',
      'worstImbalance'
    ])
    assert.deepEqual(
      outcome,
      simulate({
        peers: 32,
        workload: 'append',
        policy: 'thrifty',
        epsilon: 0.25,
        replicas: 1,
        seed: 1
      })
    )
    const svg = readFileSync(join(cwd, 'out.svg'), 'utf8')
    assert.doesNotMatch(svg, /NaN|undefined|Infinity/)
    // Two marks for each, and two in the legend.
    assert.equal(svg.match(/<circle/g).length, 2 * outcome.reorders + 2)
  })

  it('refuses bad flags before it starts', () => {
    for (const [flags, advice] of [
      ['--peers 8 --workload sorted', /append, queue/],
      ['--peers 8 --workload append --epsilon 0', /from 0.01 up/],
      ['--peers 8 --workload append --plot notes.txt', /ends in \.svg/],
      ['--peers 8 --workload append --plot absent/out.svg', /cannot be written/]
    ]) {
      const { status, stdout, stderr } = run(flags)
      assert.deepEqual([status, stdout], [2, ''])
      assert.match(stderr, advice)
    }
  })
})
