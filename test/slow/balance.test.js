import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { startCluster } from 'rangemesh/testing'
import { sum } from '../../dist/model/balance/loads.js'
import { simulate } from '../simulation/mesh.js'
import { numbered, scope } from '../support/edge.js'
import { simulate as simulateCounts } from '../support/outcomes.js'

describe('balance under a sorted load', function () {
  this.timeout(600_000)
  const { defer, dir } = scope()

  it('moves at most 1.5 times what the simulator says on 8 processes, and reports what went over the wire', async () => {
    const log = join(dir(), 'chunks')
    const { env } = process
    process.env = {
      ...env,
      CHUNK_LOG: log,
      NODE_OPTIONS: `--import ${new URL('../support/count-chunks.js', import.meta.url)}`
    }
    const cluster = await startCluster({ peers: 8 }).finally(() => {
      process.env = env
    })
    defer(() => cluster.stop())
    const client = await cluster.connect()
    const entries = numbered(40_000)
    await client.load(entries.slice(0, 8000))
    const before = await client.settled()
    writeFileSync(log, '')

    for (let at = 8000; at < entries.length; at += 500)
      await client.load(entries.slice(at, at + 500))
    const after = await client.settled()
    const gained = (figure, unit) => after[figure][unit] - before[figure][unit]
    const { movedPerOperation } = simulateCounts({
      peers: 8,
      workload: 'append',
      policy: 'thrifty',
      epsilon: 0.25,
      replicas: 1,
      seed: 1
    })
    const chunks = readFileSync(log, 'utf8')
      .trim()
      .split('\n')
      .map(line => line.split(' ').map(Number))
    const wire = {
      keys: sum(chunks.map(([keys]) => keys)),
      bytes: sum(chunks.map(([, bytes]) => bytes))
    }
    const figures = JSON.stringify({
      wire,
      moved: [before.moved, after.moved],
      copied: [before.copied, after.copied]
    })

    assert.ok(after.imbalance <= 1.25)
    assert.ok(gained('moved', 'keys') / 32_000 <= 1.5 * movedPerOperation, figures)
    // A SHIFT sends each key once. The wire also carries the odd attempt that was given up.
    for (const figure of ['moved', 'copied']) {
      for (const unit of ['keys', 'bytes'])
        assert.ok(Math.abs(gained(figure, unit) / wire[unit] - 1) < 0.05, figures)
    }
  })

  it('slows a writer that is faster than the handovers', () =>
    simulate(async mesh => {
      await mesh.form(5, { replicas: 1, policy: 'shift-only' })
      for (const { disk } of mesh.machines) disk.shortPages = false
      const { db } = mesh.client()
      await db.load(numbered(1000, 'early'))
      await db.settled()
      // A handover now carries about 8,000 keys a second, and the writer 40,000.
      mesh.wire.onMessage = ({ request, reply }) =>
        reply === undefined ? { chunk: 500, write: 400 }[request.type] : undefined
      let isLoading = true
      const loaded = db.load(numbered(500_000)).finally(() => {
        isLoading = false
      })
      for (; isLoading; await mesh.world.sleep(500)) {
        const loads = (await db.status()).peers.map(peer => peer.keys)
        // Pace is at its strongest from 2.25 times the mean and 120,000 keys; it takes a poll or
        // two to change.
        assert.ok(Math.max(...loads) <= (2.25 * sum(loads)) / 5 + 140_000, String(loads))
      }
      await loaded
    }))
})
