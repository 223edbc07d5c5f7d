import assert from 'node:assert/strict'
import { tables } from 'rangemesh/tables'
import { startCluster } from 'rangemesh/testing'
import { internalsOf } from '../../dist/core/client/internals.js'
import { renderMetrics } from '../../dist/programs/dashboard/metrics.js'

describe('peers of a cluster that are degraded', () => {
  let cluster, db, lines
  beforeEach(async () => {
    lines = []
    cluster = await startCluster({ peers: 3, log: line => lines.push(line) })
    db = await cluster.connect()
    await db.settled()
  })
  afterEach(() => cluster.stop())

  for (const [cause, degradation] of [
    ['disk', { diskMs: Infinity }],
    ['link', { linkMs: 200 }]
  ]) {
    it(`are set aside and named for their ${cause}, and no write fails`, async () => {
      const [owner] = cluster.peers
      await owner.degrade(degradation)
      while ((await db.status()).ranges[0].owner === owner.name) await db.put('key', 'value')
      const report = await internalsOf(db).report()
      assert.ok(report.status.reasons.includes(`peer-1 is set aside because its ${cause} is slow`))
      assert.ok(lines.includes(`peer-2: peer-1 is set aside: its ${cause} is slow.`), String(lines))
      assert.ok(
        (await renderMetrics(report)).includes(`peer_slow{peer="peer-1",cause="${cause}"} 1`)
      )
    })
  }

  it('carry a value that takes longer than a heartbeat may, and nobody is voted out', async () => {
    const { epoch } = await db.status()
    for (const peer of cluster.peers) await peer.degrade({ linkMs: 20, bytesPerSecond: 250_000 })
    await db.put('large', 'x'.repeat(500_000))
    assert.equal((await db.status()).epoch, epoch)
  })

  it('send the rows of a query over thin links, and nobody is voted out', async () => {
    const table = await tables(db).create('texts', { grid: ['id'] })
    await table.insert(Array.from({ length: 1000 }, (_, id) => ({ id, text: 'x'.repeat(1000) })))
    const { epoch } = await db.settled()
    for (const peer of cluster.peers) await peer.degrade({ linkMs: 20, bytesPerSecond: 250_000 })
    assert.equal((await table.select({ id: { gte: 0 } }).toArray()).length, 1000)
    assert.equal((await db.status()).epoch, epoch)
  })

  it('refuse what is no degradation', async () => {
    await assert.rejects(cluster.peers[0].degrade({ diskMs: -1 }), { code: 'INVALID_ARGUMENT' })
    await assert.rejects(cluster.peers[0].degrade({ disk: 5 }), { code: 'INVALID_ARGUMENT' })
  })
})
