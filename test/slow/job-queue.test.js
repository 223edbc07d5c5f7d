import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { simulate } from 'rangemesh/testing'
import { jobQueue } from '../../examples/job-queue/queue.js'

const pathOf = path => fileURLToPath(new URL(`../../${path}`, import.meta.url))
const node = (...args) => promisify(execFile)(process.execPath, args, { cwd: pathOf('') })

describe('the job queue', function () {
  this.timeout(300_000)

  it('has its bug found and replayed, and once mended passes 200 seeds', async () => {
    const { stdout } = await node('examples/job-queue/run.js', '200')
    assert.match(stdout, /^Seed \d+ breaks the naive queue: \w+ was paid [246]0, not/)
    assert.match(stdout, /The replay is the same.\nThe mended queue passes 200 seeds.\n$/)
  })

  it('retries a job that is never finished, refuses a late worker, and gives up in the end', () =>
    simulate({}, async world => {
      const db = await world.connect()
      const queue = jobQueue(db, { leaseMs: 1000, maxAttempts: 2 })
      await queue.add('id', 'job')
      const first = await queue.take()
      assert.equal(await queue.take(), undefined)
      await world.sleep(2000)
      assert.deepEqual(await queue.take(), { id: 'id', job: 'job', attempt: 2 })
      assert.equal(await queue.finish(first, assert.fail), false)
      await world.sleep(2000)
      assert.equal(await queue.take(), undefined)
      await queue.add('id', 'job')
      assert.equal(await queue.left(), 0)
    }))
})

describe("the manual's first test", () => {
  it('fails as the manual shows, and passes with its cure', async () => {
    const page = readFileSync(pathOf('docs/testing.md'), 'utf8')
    const [test, output, cure] = [...page.matchAll(/```\w+\n([^]*?)```/g)].map(([, code]) => code)
    const run = code => node('--input-type=module', '-e', code)
    const [, seed] = /seed: (\d+)/.exec((await run(test).catch(error => error)).stdout)
    const replay = test.replace('seeds: 100', `seed: ${seed}`)
    const { stdout } = await run(replay).catch(error => error)
    assert.match(stdout, new RegExp(`${output.split('\n')[0]}[^]*Seed ${seed} failed after`))
    await run(test.replace(/async function book[^]*?\n}\n/, cure))
  })
})
