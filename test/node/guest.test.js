import assert from 'node:assert/strict'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { identify } from '@libp2p/identify'
import { tcp } from '@libp2p/tcp'
import { createPeer, rangemesh } from 'rangemesh'
import { connect, rangemeshClient } from 'rangemesh/client'
import { apps } from '../support/apps.js'
import { numbered, scope, until } from '../support/edge.js'

describe("in an application's node", () => {
  const { closing, defer, dir } = scope()
  const startApp = apps(defer)
  const meshOf = node => node.services.mesh
  const entries = numbered(300)

  /** Stopped nodes, whose directories hold `entries`. */
  async function stoppedMesh(extras) {
    const dirs = extras.map(() => dir())
    const nodes = []
    for (const [i, extra] of extras.entries()) {
      const join = nodes[0] && meshOf(nodes[0]).invite
      nodes.push(await startApp(rangemesh({ dir: dirs[i], join }), extra))
    }
    await meshOf(nodes[0]).load(entries)
    await meshOf(nodes[0]).settled()
    const { invite } = meshOf(nodes[0])
    await Promise.all(nodes.map(node => node.stop()))
    return { dirs, invite }
  }

  it('members with new keys and ports serve all their data once the app connects them', async () => {
    const { dirs, invite } = await stoppedMesh([{}, {}, {}])
    const nodes = await Promise.all(dirs.map(dir => startApp(rangemesh({ dir }))))
    const stranger = await startApp()
    await nodes[0].dial(stranger.getMultiaddrs())
    await nodes[0].dial(nodes[1].getMultiaddrs())
    await nodes[1].dial(nodes[2].getMultiaddrs())
    for (const node of nodes) assert.deepEqual(await meshOf(node).scan().toArray(), entries)
    const ids = nodes.map(node => String(node.peerId)).sort()
    await until(async () => {
      const { peers } = await meshOf(nodes[0]).settled()
      return String(peers.map(({ id }) => id).sort()) === String(ids)
    })

    // Every key and address in this invite is out of date.
    const services = {
      mesh: rangemeshClient({ invite }),
      app: ({ connectionManager }) => ({
        start() {},
        afterStart: () => connectionManager.openConnection(nodes[2].getMultiaddrs()),
        stop() {}
      })
    }
    assert.equal(await meshOf(await startApp(undefined, { services })).count(), entries.length)
  })

  for (const source of ['peer store', 'peer routing']) {
    it(`a member at a new port is found through the ${source}`, async () => {
      const keys = [await generateKeyPair('Ed25519'), await generateKeyPair('Ed25519')]
      const { dirs } = await stoppedMesh(keys.map(privateKey => ({ privateKey })))
      const far = await startApp(rangemesh({ dir: dirs[0] }), { privateKey: keys[0] })
      const multiaddrs = far.getMultiaddrs()
      const router = () => ({ findPeer: async id => ({ id, multiaddrs }) })
      const near = await startApp(rangemesh({ dir: dirs[1] }), {
        privateKey: keys[1],
        peerRouters: source === 'peer routing' ? [router] : []
      })
      if (source === 'peer store') await near.peerStore.merge(far.peerId, { multiaddrs })
      assert.equal(await meshOf(near).count(), entries.length)
    })
  }

  it('closing the mesh leaves the connections, and takes back its tags and protocols', async () => {
    const first = await startApp(rangemesh())
    const second = await startApp(rangemesh({ join: meshOf(first).invite }))
    const connection = await second.dial(first.getMultiaddrs())
    const tags = async () => [...(await second.peerStore.get(first.peerId)).tags.keys()]
    assert.deepEqual(await tags(), ['rangemesh'])
    await meshOf(second).close()
    assert.deepEqual([connection.status, await tags(), second.getProtocols()], ['open', [], []])
  })

  it("members behind libp2p's limited relay reach each other through a member", async () => {
    const relayServices = { identify: identify(), relay: circuitRelayServer() }
    const relay = await startApp(undefined, { services: relayServices })
    const behindRelay = init =>
      startApp(undefined, {
        addresses: { listen: [`${relay.getMultiaddrs()[0]}/p2p-circuit`] },
        transports: [tcp(), circuitRelayTransport()],
        services: { identify: identify(), mesh: rangemesh(init) }
      })
    const { invite } = await closing(createPeer({ name: 'open' }))
    const a = await behindRelay({ name: 'a', join: invite })
    const b = await behindRelay({ name: 'b', join: invite })
    const client = await closing(connect(invite))
    const large = entries.map(({ key }) => ({ key, value: 'x'.repeat(2000) }))
    await client.load(large)
    await client.settled()
    for (const mesh of [client, meshOf(a), meshOf(b)]) {
      assert.deepEqual(await mesh.scan().toArray(), large)
    }
    const { peers, reasons } = await client.settled()
    assert.deepEqual(
      peers
        .filter(it => it.relayed)
        .map(it => it.name)
        .sort(),
      ['a', 'b']
    )
    assert.deepEqual(reasons.sort(), ['a is relayed by open', 'b is relayed by open'])
    await a.handle('/app/1', () => {})
    const tunnel = b.getConnections(a.peerId).find(({ streams }) => streams.length > 0)
    await assert.rejects(tunnel.newStream('/app/1'), { name: 'LimitedConnectionError' })

    const alone = await behindRelay({})
    await assert.rejects(behindRelay({ join: meshOf(alone).invite, timeout: 1500 }), {
      code: 'UNAVAILABLE',
      message: /relay with limits/
    })
  })

  it('status names two holders that cannot reach each other', async () => {
    const first = await closing(createPeer({ name: 'first' }))
    await first.load(entries)
    const refuse = (_, { remoteAddr }) => String(remoteAddr).includes('p2p-circuit')
    const extra = { addresses: {}, connectionGater: { denyInboundEncryptedConnection: refuse } }
    for (const name of ['a', 'b']) {
      await startApp(rangemesh({ name, dir: dir(), join: first.invite }), extra)
    }
    await until(async () => {
      const { settled, reasons } = await first.status()
      return !settled && reasons.some(reason => /^a and b cannot reach each other/.test(reason))
    })
  })

  it('clients wait their turn at a node that takes few connections a second', async () => {
    const { invite } = meshOf(await startApp(rangemesh()))
    const clients = await Promise.all(Array.from({ length: 8 }, () => closing(connect(invite))))
    assert.deepEqual(await Promise.all(clients.map(client => client.count())), Array(8).fill(0))
  })

  it('a node that is full says so, and the client that it turns away names that as one possible cause', async () => {
    const lines = []
    const connectionManager = { maxConnections: 1 }
    const node = await startApp(rangemesh({ log: line => lines.push(line) }), { connectionManager })
    await closing(connect(meshOf(node).invite))
    await assert.rejects(
      connect(meshOf(node).invite, { timeout: 700 }),
      /may be.*connectionManager/
    )
    await until(() => lines.some(line => /maxConnections/.test(line)))
  })

  it('a node in which nothing could work is refused at its start', async () => {
    for (const option of ['transports', 'connectionEncrypters', 'streamMuxers']) {
      await assert.rejects(startApp(rangemesh(), { addresses: {}, [option]: [] }), {
        code: 'INVALID_ARGUMENT',
        message: new RegExp(`has no ${option}`)
      })
    }
  })
})
