import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { startCluster } from 'rangemesh/testing'
import { numbered } from '../support/edge.js'

describe('a mesh of eight processes', () => {
  const entries = numbered(3000)
  let cluster, client

  before(async () => {
    cluster = await startCluster({ peers: 8, epsilon: 1, replicas: 1, slack: 16 })
    client = await cluster.connect()
  })
  after(() => cluster.stop())

  it('REORDERs under ascending keys, while no write fails and scans both ways return every key once', async () => {
    const order = status => status.peers.map(({ name }) => name)
    const start = await client.settled()
    let [written, scans] = [0, 0]
    async function write() {
      for (; written < entries.length; written += 100)
        await Promise.all(
          entries.slice(written, written + 100).map(({ key, value }) => client.put(key, value))
        )
      return client.settled()
    }
    let writing = true
    async function scan(reverse) {
      for (const reader = await cluster.connect(); writing; scans++) {
        const acknowledged = written
        const found = await reader.scan({ reverse }).toArray()
        if (reverse) found.reverse()
        assert.deepEqual(found.slice(0, acknowledged), entries.slice(0, acknowledged))
        assert.ok(found.every(({ key }, i) => i === 0 || found[i - 1].key < key))
      }
    }
    const [end] = await Promise.all([
      write().finally(() => {
        writing = false
      }),
      scan(false),
      scan(true)
    ])
    assert.ok(
      end.moved.reorders > start.moved.reorders && end.moved.shifts > 0 && scans > 2,
      JSON.stringify(end.moved)
    )
    assert.notDeepEqual(order(end), order(start))
    assert.ok(end.imbalance <= 2)
    assert.deepEqual(await client.scan().toArray(), entries)
  })

  it('has every key after all have stopped and started again in another order', async () => {
    await client.load(entries)
    await Promise.all(cluster.peers.map((peer, i) => (i % 2 === 0 ? peer.stop() : peer.kill())))
    assert.ok(cluster.peers.every(peer => !peer.running && peer.pid === undefined))
    for (const group of [[7, 2, 5], [1, 6, 4, 3], [0]])
      await Promise.all(group.map(i => cluster.peers[i].restart()))
    assert.deepEqual(await client.scan().toArray(), entries)
  })

  it('leaves a peer running when the options of its restart are wrong', async () => {
    const [peer] = cluster.peers
    await assert.rejects(peer.restart({ capcity: 1 }), {
      code: 'INVALID_ARGUMENT',
      message: /capcity/
    })
    assert.ok(peer.running)
  })

  it('leaves no process or directory behind', async () => {
    const pids = cluster.peers.map(peer => peer.pid)
    await cluster.stop()
    for (const pid of pids) assert.throws(() => process.kill(pid, 0), { code: 'ESRCH' })
    assert.equal(existsSync(dirname(cluster.peers[0].dir)), false)
    await assert.rejects(client.get('k'), { code: 'CLOSED' })
    await assert.rejects(cluster.add(), { code: 'CLOSED' })
    await assert.rejects(cluster.connect({ timeout: 100 }), { code: 'CLOSED' })
  })
})
