// What connections and memory must outlast.
import assert from 'node:assert/strict'
import { setImmediate, setTimeout as sleep } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { startCluster } from 'rangemesh/testing'
import { checkPeerOptions, PEER_RULES } from '../../dist/node/options.js'
import { PeerRunner } from '../../dist/node/peer-runner.js'
import { scope } from '../support/edge.js'

describe('a peer whose process stands still', () => {
  const { defer } = scope()
  let cluster

  beforeEach(async () => {
    const started = (cluster = await startCluster({ peers: 2 }))
    defer(() => started.stop())
  })

  it('keeps its connections through a second of that', async () => {
    const { peer, host } = await new PeerRunner(
      checkPeerOptions({ join: cluster.invite }, 'test', PEER_RULES)
    ).start()
    defer(() => peer.close())
    const { epoch } = await peer.settled()
    const [stalled] = cluster.peers
    const connections = () =>
      host.connectionManager
        .getConnections()
        .filter(({ remotePeer }) => remotePeer.toString() === stalled.id)
    const before = connections()
    assert.ok(before.length > 0)

    await stalled.pause()
    const writing = peer.put('k', 'v')
    await sleep(1000)
    await stalled.resume()
    await writing
    assert.equal((await peer.settled()).epoch, epoch)
    assert.deepEqual(
      before.map(({ status }) => status),
      before.map(() => 'open')
    )
  })

  it('leaves a client no memory of 10,000 requests that were aborted or timed out', async () => {
    setFlagsFromString('--expose-gc')
    const collect = runInNewContext('gc')
    const client = await cluster.connect()
    await client.put('k', 'v')
    await Promise.all(cluster.peers.map(peer => peer.pause()))

    // Whatever still knew of a call would hold its signal.
    async function fail(at) {
      const controller = new AbortController()
      const call = client.get(`k${at}`, { signal: controller.signal, timeout: 200 })
      if (at % 2 === 0) void setImmediate().then(() => controller.abort())
      await assert.rejects(call, at % 2 === 0 ? { name: 'AbortError' } : { code: 'UNAVAILABLE' })
      return new WeakRef(controller.signal)
    }
    const signals = []
    while (signals.length < 10_000)
      signals.push(...(await Promise.all(Array.from({ length: 2000 }, (_, at) => fail(at)))))

    await Promise.all(cluster.peers.map(peer => peer.resume()))
    assert.equal(await client.get('k'), 'v')
    await setImmediate()
    collect()
    const kept = signals.filter(signal => signal.deref() !== undefined).length
    assert.ok(kept < 100, `${kept} signals are still held`)
  })
})
