import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, rmSync } from 'node:fs'
import { dirname } from 'node:path'
import { startCluster } from 'rangemesh/testing'
import { numbered, scope, stateOf, until } from '../support/edge.js'

describe('a mesh of eight processes', () => {
  const entries = numbered(6000)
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
    async function write () {
      for (; written < entries.length; written += 100) await Promise.all(entries.slice(written, written + 100).map(({ key, value }) => client.put(key, value)))
      return client.settled()
    }
    let writing = true
    async function scan (reverse) {
      for (const reader = await cluster.connect(); writing; scans++) {
        const acknowledged = written
        const found = await reader.scan({ reverse }).toArray()
        if (reverse) found.reverse()
        assert.deepEqual(found.slice(0, acknowledged), entries.slice(0, acknowledged))
        assert.ok(found.every(({ key }, i) => i === 0 || found[i - 1].key < key))
      }
    }
    const [end] = await Promise.all([write().finally(() => { writing = false }), scan(false), scan(true)])
    assert.ok(end.moved.reorders > start.moved.reorders && end.moved.shifts > 0 && scans > 2, JSON.stringify(end.moved))
    assert.notDeepEqual(order(end), order(start))
    assert.ok(end.imbalance <= 2)
    assert.deepEqual(await client.scan().toArray(), entries)
  })

  it('has every key after all have stopped and started again in another order', async () => {
    await client.load(entries)
    await Promise.all(cluster.peers.map((peer, i) => i % 2 === 0 ? peer.stop() : peer.kill()))
    assert.ok(cluster.peers.every(peer => !peer.running && peer.pid === undefined))
    for (const group of [[7, 2, 5], [1, 6, 4, 3], [0]]) await Promise.all(group.map(i => cluster.peers[i].restart()))
    assert.deepEqual(await client.scan().toArray(), entries)
  })

  it('leaves no process or directory behind', async () => {
    const pids = cluster.peers.map(peer => peer.pid)
    await cluster.stop()
    for (const pid of pids) assert.throws(() => process.kill(pid, 0), { code: 'ESRCH' })
    assert.equal(existsSync(dirname(cluster.peers[0].dir)), false)
    await assert.rejects(client.get('k'), { code: 'CLOSED' })
    await assert.rejects(cluster.add(), { code: 'CLOSED' })
  })
})

describe('a cluster', () => {
  const { defer } = scope()

  it('cuts a peer off and heals, takes a new one in, and lets one leave', async () => {
    const cluster = await startCluster()
    defer(() => cluster.stop())
    const client = await cluster.connect()
    await client.load(numbered(600))
    await client.settled()
    await cluster.partition([cluster.peers[1]])
    await client.load(numbered(900))
    await until(async () => await stateOf(client, 'peer-2') === 'down')
    await cluster.heal()
    await until(async () => await stateOf(client, 'peer-2') === 'up')
    await cluster.add({ name: 'small', capacity: 5_000_000 })
    await cluster.peers[0].leave()
    const { peers } = await client.settled()
    assert.deepEqual(peers.map(({ name }) => name).sort(), cluster.peers.map(({ name }) => name))
    assert.equal(peers.find(({ name }) => name === 'small').capacity, 5_000_000)
    assert.deepEqual(await client.scan().toArray(), numbered(900))
  })

  it('dies with its parent', async () => {
    const script = `import { startCluster } from '${new URL('../../dist/testing/index.js', import.meta.url)}'; console.log((await startCluster({ peers: 1 })).peers[0].dir)`
    const parent = spawn(process.execPath, ['--input-type=module', '-e', script])
    const [line] = await once(parent.stdout, 'data')
    defer(() => rmSync(dirname(String(line).trim()), { recursive: true, force: true }))
    parent.stderr.resume()
    parent.kill('SIGKILL')
    // The peer shares the parent's standard error, which closes only when both have ended.
    await once(parent, 'close')
  })
})
