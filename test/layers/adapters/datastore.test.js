import assert from 'node:assert/strict'
import { register } from 'node:module'
import { Key } from 'interface-datastore'
import { createLibp2p } from 'libp2p'
import { RangemeshDatastore } from 'rangemesh/datastore'
import { gate, numbered, sharedMesh } from '../../support/shared-mesh.js'

register('./aegir-hook.js', import.meta.url)
const { interfaceDatastoreTests } = await import('interface-datastore-tests')

const value = Uint8Array.of(1)
const pair = key => ({ key: new Key(key), value })

async function names(keys) {
  const all = []
  for await (const key of keys) all.push(key.toString())
  return all
}

describe('rangemesh/datastore', () => {
  const mesh = sharedMesh(3)
  let count = 0
  const open = () => new RangemeshDatastore(mesh.client, { name: `store${count++}` })

  describe('the suite of interface-datastore, on three peers', () => {
    interfaceDatastoreTests({ setup: open, teardown() {} })
  })

  it('reads only the range of a prefix, and shares requests among many keys', async () => {
    const store = open()
    const keys = [...numbered('/a/', 2500), ...numbered('/b/', 3), ...numbered('/c/', 2500)].map(
      ({ key }) => key
    )
    const start = mesh.client.stats.requests
    assert.deepEqual(await names(store.putMany(keys.map(pair))), keys)
    assert.ok(mesh.client.stats.requests - start < keys.length / 5)
    await mesh.client.settled()
    await names(store.queryKeys({ prefix: '/b' }))
    const before = mesh.client.stats.requests
    assert.deepEqual(await names(store.queryKeys({ prefix: '/b', offset: 1, limit: 5 })), [
      '/b/00001',
      '/b/00002'
    ])
    // Two if a range ends among the three keys.
    assert.ok(mesh.client.stats.requests - before <= 2)
  })

  it('serves a source that waits to hear of each key', async () => {
    const heard = [gate(), gate()]
    async function* source() {
      for (const [i, stored] of heard.entries()) {
        yield pair(`/${i}`)
        await stored
      }
    }
    const seen = []
    for await (const key of open().putMany(source())) heard[seen.push(key.toString()) - 1].open()
    assert.deepEqual(seen, ['/0', '/1'])
  })

  it('stores what a source gave before it failed', async () => {
    const store = open()
    async function* source() {
      yield pair('/first')
      throw new Error('The source broke.')
    }
    await assert.rejects(names(store.putMany(source())), /source broke/)
    assert.deepEqual(await names(store.queryKeys({})), ['/first'])
  })

  it('applies a batch in order, and keeps it for another try if it fails', async () => {
    const store = open()
    const batch = store.batch()
    batch.delete(new Key('/kept'))
    batch.put(new Key('/kept'), value)
    batch.put(new Key('/gone'), value)
    batch.delete(new Key('/gone'))
    await assert.rejects(batch.commit({ signal: AbortSignal.abort() }), { name: 'AbortError' })
    await batch.commit()
    assert.deepEqual(await names(store.queryKeys({})), ['/kept'])
  })

  it('holds the peer store of a libp2p node from one run to the next', async () => {
    const datastore = open()
    const stranger = await createLibp2p({ start: false })
    const first = await createLibp2p({ datastore })
    await first.peerStore.save(stranger.peerId, { protocols: ['/example/1'] })
    await first.stop()
    const second = await createLibp2p({ datastore })
    try {
      assert.deepEqual((await second.peerStore.get(stranger.peerId)).protocols, ['/example/1'])
    } finally {
      await second.stop()
    }
  })
})
