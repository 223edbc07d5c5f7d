import assert from 'node:assert/strict'
import { createPeer } from 'rangemesh'
import { numbered, scope } from '../../../support/edge.js'

const ratio = loads => Math.max(...loads) / Math.min(...loads)
const sized = (count, bytes, prefix) =>
  numbered(count, prefix).map(({ key }) => ({ key, value: 'x'.repeat(bytes) }))

describe('a live mesh', () => {
  const { defer } = scope()

  /** One peer for each of `capacities`. Resolves to the founder, once all have joined. */
  async function meshOf(capacities, settings) {
    const peers = []
    defer(() => Promise.all(peers.map(peer => peer.close())))
    const add = async capacity =>
      peers.push(
        await createPeer({
          capacity,
          ...(peers.length === 0 ? settings : { join: peers[0].invite })
        })
      )
    for (const capacity of capacities) await add(capacity)
    await peers[0].settled()
    return { mesh: peers[0], add }
  }

  it('balances bytes, on sorted runs of values from 10 bytes to 100 kB', async () => {
    const { mesh } = await meshOf(Array(4).fill(), { balance: 'bytes' })
    await mesh.load(
      [
        [3000, 10],
        [50, 100_000],
        [1000, 1000],
        [2000, 100],
        [100, 10_000]
      ].flatMap(([count, bytes], run) => sized(count, bytes, `run${run}`))
    )
    const { peers } = await mesh.settled()
    assert.ok(ratio(peers.map(peer => peer.bytes)) <= 1.25, JSON.stringify(peers))
  })

  it('settles around a value that is too large to share out', async () => {
    const { mesh } = await meshOf(Array(3).fill(), { balance: 'bytes', slack: 0 })
    await mesh.load([...sized(500, 10, 'a'), ...sized(1, 500_000, 'b'), ...sized(500, 10, 'c')])
    await mesh.settled()
    assert.equal(await mesh.count(), 1001)
  })

  it('stores and scans more than any one peer could hold, on peers of different sizes', async () => {
    const { mesh } = await meshOf([300_000, 300_000, 150_000, 600_000, 600_000], { replicas: 2 })
    const entries = sized(6500, 89)
    await mesh.load(entries)
    const { peers } = await mesh.settled()
    assert.ok(
      peers.every(peer => peer.stored <= peer.capacity),
      JSON.stringify(peers)
    )
    assert.deepEqual(await mesh.scan().toArray(), entries)
  })

  it('stays still when every peer is nearly full, refuses writes but not reads and deletes, and is relieved by a new peer', async () => {
    const { mesh, add } = await meshOf(Array(4).fill(150_000))
    const entries = sized(3000, 89)
    await assert.rejects(mesh.load(entries), { code: 'FULL' })
    const full = await mesh.settled()
    assert.ok(
      full.peers.every(peer => peer.stored > 0.85 * peer.capacity),
      JSON.stringify(full.peers)
    )
    assert.match(full.reasons.join(), /Add a peer/)

    const large = 'x'.repeat(25_000)
    await assert.rejects(mesh.put('z', large), { code: 'FULL' })
    await assert.rejects(
      mesh.batch([
        { type: 'put', key: 'a', value: large },
        { type: 'put', key: 'z', value: large }
      ]),
      { code: 'FULL' }
    )
    const [first] = await mesh.scan({ limit: 1 }).toArray()
    await mesh.delete(first.key)
    assert.equal(await mesh.get(first.key), undefined)
    assert.deepEqual((await mesh.settled()).moved, full.moved)

    await add(150_000)
    const { peers } = await mesh.settled()
    assert.ok(
      peers.every(peer => peer.stored <= 0.85 * peer.capacity),
      JSON.stringify(peers)
    )
    await mesh.put('z', 'x'.repeat(10_000))
  })
})
