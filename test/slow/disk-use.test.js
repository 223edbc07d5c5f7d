import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readFileSync, readdirSync, statSync, truncateSync } from 'node:fs'
import { join } from 'node:path'
import { createPeer } from '../../dist/index.js'
import { openHome } from '../../dist/platform/store/home.js'
import { scope, until } from '../support/edge.js'

const MB = 1e6

function bytesIn(path, pattern = /./) {
  return readdirSync(path, { recursive: true })
    .filter(name => pattern.test(name))
    .reduce(
      (sum, name) => sum + (statSync(join(path, name), { throwIfNoEntry: false })?.size ?? 0),
      0
    )
}

describe('the disk that a peer uses', () => {
  const { dir, defer, closing } = scope()

  it('stays within five times its capacity and 200 MB, with a snapshot that is never closed', async () => {
    const [path, capacity] = [dir(), 20 * MB]
    const peer = await closing(createPeer({ dir: path, capacity }))
    const rewrite = () =>
      peer.load(
        Array.from({ length: 300 }, (_, i) => ({
          key: `key ${i}`,
          value: randomBytes(37_500).toString('base64')
        }))
      )
    await rewrite()
    const first = await peer.get('key 0')
    const snapshot = await closing(peer.snapshot())
    await rewrite()
    assert.equal(await snapshot.get('key 0'), first)
    for (let round = 0; round < 24; round++) {
      await rewrite()
      assert.ok(bytesIn(path) < 5 * capacity + 200 * MB, `${bytesIn(path)} in round ${round}`)
    }
    await assert.rejects(snapshot.get('key 0'), { code: 'SNAPSHOT_LOST', message: /capacity/ })
  })

  it('goes on serving while LevelDB is reopened', async () => {
    const path = dir()
    const peer = await closing(createPeer({ dir: path }))
    const manifest = () => readFileSync(join(path, 'store', 'CURRENT'), 'utf8')
    const before = manifest()
    truncateSync(join(path, 'store', 'LOG'), 5 * MB)
    async function count(key) {
      for (let n = 0, more = 20; more > 0; n++) {
        await peer.put(key, String(n))
        assert.equal(await peer.get(key), String(n))
        const found = await peer.scan({ gte: key, limit: 1 }).toArray()
        assert.deepEqual(found, [{ key, value: String(n) }])
        if (manifest() !== before) more--
      }
    }
    await Promise.all([...'abcdefgh'].map(count))
  })

  async function openStore(path) {
    const home = await openHome(path)
    defer(() => home.close({ erase: false }))
    return home.store
  }

  const putLarge = (store, key) =>
    store.write({ keys: [key], values: [randomBytes(0.75 * MB).toString('base64')] }, [])

  it('shrinks again once the pin that kept old values is released', async () => {
    const path = dir()
    const store = await openStore(path)
    const pin = store.pin()
    for (let i = 0; i < 60; i++) await putLarge(store, `key ${i % 2}`)
    assert.ok(bytesIn(path) > 55 * MB)
    pin.release()
    await until(() => bytesIn(path) < 5 * MB)
  })

  it('shrinks by the keys that were deleted under a pin, once that is released', async () => {
    const path = dir()
    const store = await openStore(path)
    const keys = Array.from({ length: 20 }, (_, i) => `key ${i}`)
    for (const key of keys) await putLarge(store, key)
    const [older, newer] = [store.pin(), store.pin()]
    await store.write({ keys, values: keys.map(() => null) }, [])
    store.reclaim({ low: 'key', high: 'kez' })
    newer.release()
    assert.equal(older.get(keys[0]).length, MB)
    older.release()
    await until(() => bytesIn(path) < MB)
  })

  it("has LevelDB's LOG and manifest start afresh, even under a pin that stays", async () => {
    const path = dir()
    const store = await openStore(path)
    const manifest = () =>
      readdirSync(join(path, 'store')).find(name => name.startsWith('MANIFEST'))
    let written = 0
    async function writeUntilRenewed(logBytes) {
      const before = manifest()
      truncateSync(join(path, 'store', 'LOG'), logBytes)
      await until(async () => {
        await store.write({ keys: [`key ${written++}`], values: ['v'] }, [])
        return manifest() !== before
      })
      assert.ok(bytesIn(path, /LOG$/) < 10_000)
    }
    let lost = 0
    store.pin(() => lost++)
    await writeUntilRenewed(40 * MB)
    assert.equal(lost, 1)
    await writeUntilRenewed(5 * MB)
    assert.ok(bytesIn(path) < 6 * MB)
    const { keys } = await store.page({ low: '', high: null }, { limit: 1e6, maxBytes: 1e9 })
    assert.equal(keys.length, written)
  })
})
