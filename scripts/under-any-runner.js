// check-package.js runs this under mocha, node:test and vitest, from the installed package. It
// stands beside a copy of examples/job-queue/ and of test/support/cluster-app.ts.
import assert from 'node:assert/strict'
import { randomUUID } from 'node:crypto'
import { assertLinearizable, record, simulate, startCluster } from 'rangemesh/testing'
import { naiveQueue } from './job-queue/naive-queue.js'
import { payday } from './job-queue/payday.js'
import { jobQueue } from './job-queue/queue.js'

const it = globalThis.it ?? (await import('node:test')).it
const failureOf = run =>
  run.then(
    () => assert.fail('It passed'),
    error => error
  )

it('finds the bug of a queue, replays it, and passes the mended one', async () => {
  const found = await failureOf(simulate({ seeds: 100, faults: true }, payday(naiveQueue)))
  assert.match(found.message, /was paid/)
  const again = await failureOf(simulate({ seed: found.seed, faults: true }, payday(naiveQueue)))
  assert.deepEqual(again.timeline, found.timeline)
  await simulate({ seed: found.seed, faults: true }, payday(jobQueue))
})

it('replays time and chance, and lets a simulation print', async () => {
  const story = async world => {
    const history = []
    await record(await world.connect(), history).put('k', crypto.randomUUID())
    console.log('Printed in a simulation.')
    await world.sleep(1000)
    assertLinearizable(history)
    return [history, new Date(), performance.now(), Math.random(), randomUUID()]
  }
  assert.deepEqual(await simulate({}, story), await simulate({}, story))
})

it('tells of a real timer, and of an error that nobody awaits', async () => {
  const wait = () => new Promise(resolve => setTimeout(resolve, 10))
  await assert.rejects(simulate({}, wait), { message: /real timer/, seed: 1 })
  const lose = world => (void Promise.reject(new Error('lost')), world.sleep(10))
  await assert.rejects(simulate({}, lose), { message: /^lost/, seed: 1 })
})

it('calls an app in TypeScript', async () => {
  const cluster = await startCluster({
    peers: 1,
    app: new URL('./cluster-app.ts', import.meta.url)
  })
  try {
    const [peer] = cluster.peers
    assert.equal(await peer.call('putBlob'), 3)
    await assert.rejects(peer.call('sell'), { code: 'SOLD_OUT', stack: /cluster-app\.ts/ })
    await assert.rejects(peer.call('exit'), { code: 'CLOSED' })
  } finally {
    await cluster.stop()
  }
})
