import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { launch, workspace } from '../support/command-line.js'

const script = fileURLToPath(new URL('../../scripts/tour.js', import.meta.url))

describe('the tour', function () {
  this.timeout(240_000)
  const path = workspace()
  // The peers share the tour's standard error, so it has not `ended` until every one of them has.
  const tour = () => launch([], { script, detached: true, env: { TMPDIR: path(), TEMP: path() } })

  it('loads every city, ends balanced, and leaves nothing behind', async () => {
    const { status, stdout, stderr } = await tour().ended
    assert.equal(status, 0, stdout + stderr)
    assert.match(stdout, /NO\/Oslo\/3143244 +580,000/)
    assert.match(stdout, /All 135,233 cities are there/)
    assert.ok(Number(/Final imbalance: ([\d.]+)/.exec(stdout)[1]) <= 1.25)
    assert.deepEqual(readdirSync(path()), [])
  })

  it('cleans up on Ctrl-C', async function () {
    if (process.platform === 'win32') this.skip()
    const running = tour()
    await running.said(/2\. Loading/)
    assert.equal(readdirSync(path()).length, 1)
    // A terminal signals the whole process group.
    process.kill(-running.child.pid, 'SIGINT')
    const { status, stderr } = await running.ended
    assert.deepEqual({ status, stderr }, { status: 130, stderr: '' })
    assert.deepEqual(readdirSync(path()), [])
  })
})
