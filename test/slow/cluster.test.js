import assert from 'node:assert/strict'
import { startCluster } from 'rangemesh/testing'
import { numbered, scope, stateOf, until } from '../support/edge.js'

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
    await until(async () => (await stateOf(client, 'peer-2')) === 'down')
    await cluster.heal()
    await until(async () => (await stateOf(client, 'peer-2')) === 'up')
    await cluster.add({ name: 'small', capacity: 5_000_000 })
    await cluster.peers[0].leave()
    const { peers } = await client.settled()
    assert.deepEqual(
      peers.map(({ name }) => name).sort(),
      cluster.peers.map(({ name }) => name)
    )
    assert.equal(peers.find(({ name }) => name === 'small').capacity, 5_000_000)
    assert.deepEqual(await client.scan().toArray(), numbered(900))
  })
})
