import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { Readable } from 'node:stream'
import { buffer } from 'node:stream/consumers'
import { blobs } from 'rangemesh/blobs'
import { INLINE_SHARE, PART_BYTES } from '../../../dist/layers/blobs/limits.js'
import { gate, sharedMesh } from '../../support/shared-mesh.js'
import { census, spaceOf } from './stored.js'

const INLINE_BYTES = PART_BYTES * INLINE_SHARE
const sha256 = bytes => createHash('sha256').update(bytes).digest('hex')
const same = (got, wanted) => assert.ok(Buffer.from(got).equals(wanted), 'the bytes differ')
const NOTHING = { parts: 0, records: 0, notes: 0 }

describe('blobs', () => {
  const mesh = sharedMesh(1)
  const large = randomBytes(2 * PART_BYTES + 1000)
  let name, store
  let count = 0
  beforeEach(() => {
    name = `store${count++}`
    store = blobs(mesh.client, name)
  })
  const stored = () => census(spaceOf(mesh.client, name))

  it('come back whole at each size where their storage changes', async () => {
    for (const size of [0, 1, INLINE_BYTES, INLINE_BYTES + 1, PART_BYTES, PART_BYTES + 1]) {
      const bytes = large.subarray(0, size)
      const info = { key: 'k', size, type: 'application/octet-stream', sha256: sha256(bytes) }
      assert.deepEqual(await store.put('k', bytes), info)
      assert.deepEqual(await store.stat('k'), info)
      same(await (await store.get('k')).bytes(), bytes)
      const parts = size > INLINE_BYTES ? Math.ceil(size / PART_BYTES) : 0
      assert.deepEqual(await stored(), { parts, records: 1, notes: 0 })
    }
    await store.delete('k')
    assert.equal(await store.get('k'), undefined)
    assert.deepEqual(await stored(), NOTHING)
  })

  it('come from a Blob, a stream that reuses its buffer, or another blob', async () => {
    async function* reusing() {
      const chunk = Buffer.alloc(100_000)
      for (let at = 0; at < large.length; at += chunk.length) {
        yield chunk.subarray(0, large.copy(chunk, 0, at))
      }
    }
    const progress = []
    await store.put('blob', new Blob([large], { type: 'image/png' }))
    await store.put('web', new Blob([large]).stream())
    await store.put('node', Readable.from([large.subarray(0, 7), large.subarray(7)]))
    await store.put('reusing', reusing(), { onProgress: bytes => progress.push(bytes) })
    assert.equal((await store.put('copy', await store.get('blob'))).type, 'image/png')
    for await (const { key } of store.list()) {
      same(await buffer((await store.get(key)).stream()), large)
    }
    assert.deepEqual([progress.length, progress.at(-1)], [3, large.length])
  })

  it('give any range of their bytes', async () => {
    for (const bytes of [large, large.subarray(0, 100)]) {
      await store.put('k', bytes)
      const offsets = [0, 7, PART_BYTES, PART_BYTES + 1, bytes.length, bytes.length + 5]
      for (const start of offsets) {
        for (const end of offsets.filter(offset => offset >= start)) {
          same(await (await store.get('k', { start, end })).bytes(), bytes.subarray(start, end))
        }
      }
    }
  })

  it('are listed in order, apart from any space of the same name', async () => {
    for (const key of ['b/2', 'a', 'b/1', 'é']) await store.put(key, new Uint8Array(1))
    await mesh.client.space(`blobs/1/${name}`).put('rx', 'mine')
    const keys = async bounds => (await store.list(bounds).toArray()).map(({ key }) => key)
    assert.deepEqual(await keys(), ['a', 'b/1', 'b/2', 'é'])
    assert.deepEqual(await keys({ prefix: 'b/', reverse: true, limit: 1 }), ['b/2'])
    assert.deepEqual(await keys({ gt: 'a', lt: 'b/2' }), ['b/1'])
  })

  it('never mix two versions, and a snapshot keeps the old one', async () => {
    await store.put('k', large)
    const snapshot = await mesh.client.snapshot()
    const [plain, pinned] = [await store.get('k'), await store.get('k', { snapshot })]
    await store.put('k', randomBytes(large.length))
    await assert.rejects(plain.bytes(), { code: 'CONFLICT' })
    same(await pinned.bytes(), large)
    await snapshot.close()
  })

  it('leave one version when several callers write one key', async () => {
    const versions = [1, 2, 3, 4, 5].map(byte => Buffer.alloc(INLINE_BYTES + 1, byte))
    await Promise.all(versions.map(bytes => store.put('k', bytes)))
    const bytes = await (await store.get('k')).bytes()
    assert.ok(versions.some(version => version.equals(bytes)))
    assert.deepEqual(await stored(), { parts: 1, records: 1, notes: 0 })
  })

  it('hold back the last chunk of a blob that does not match its hash', async () => {
    await store.put('k', large)
    const space = spaceOf(mesh.client, name)
    const [{ key, value }] = await space.scan({ limit: 1 }).toArray()
    await space.put(
      key,
      value.map(byte => byte ^ 1)
    )
    let given = 0
    const blob = await store.get('k', { onProgress: bytes => (given = bytes) })
    await assert.rejects(blob.bytes(), { code: 'CORRUPT', message: /SHA-256/ })
    assert.ok(given < large.length)
    await space.delete(key)
    await assert.rejects(blob.bytes(), { code: 'CORRUPT', message: /lacks/ })
  })

  it('leave the old blob and no part when a source fails or a put is called off', async () => {
    await store.put('k', new Uint8Array(1))
    async function* failing() {
      yield large
      throw new Error('unplugged')
    }
    await assert.rejects(store.put('k', failing()), /unplugged/)
    await assert.rejects(store.put('k', createReadStream('/no/such/file')), { code: 'ENOENT' })
    const stop = new AbortController()
    const stuck = new ReadableStream({ start: controller => controller.enqueue(large) })
    const options = { signal: stop.signal, onProgress: () => stop.abort() }
    await assert.rejects(store.put('k', stuck, options), { name: 'AbortError' })
    assert.equal((await store.stat('k')).size, 1)
    assert.deepEqual(await stored(), { parts: 0, records: 1, notes: 0 })
  })

  it('are not swept under their writer, and are once they have expired', async () => {
    const [begun, resumed] = [gate(), gate()]
    async function* slow() {
      yield large
      await resumed
    }
    const putting = store.put('k', slow(), { ttl: 1, onProgress: begun.open })
    await begun
    assert.equal(await store.sweep(), 0)
    resumed.open()
    await putting
    while ((await stored()).notes > 0) await store.sweep()
    assert.deepEqual(await stored(), NOTHING)
  })

  it('are unreadable without their secret, and can still be removed', async () => {
    const secret = randomBytes(32)
    const sealed = blobs(mesh.client, name, { secret })
    const again = blobs(mesh.client, name, { secret: [randomBytes(32), Buffer.from(secret)] })
    secret.fill(0)
    await sealed.put('k', large, { type: 'image/png' })
    same(await (await again.get('k')).bytes(), large)
    for await (const { value } of spaceOf(mesh.client, name).scan()) {
      for (const plain of ['image/png', large.subarray(0, 16)]) {
        assert.ok(!Buffer.from(value).includes(plain))
      }
    }
    await assert.rejects(store.get('k'), { code: 'UNREADABLE' })
    await store.delete('k')
    assert.deepEqual(await stored(), NOTHING)
  })

  it('refuse bad arguments, and store nothing', async () => {
    const calls = [
      () => store.put('', large),
      () => store.put('k', 'photo.jpg'),
      () => store.put('k', Readable.from(['text'])),
      () => store.put('k', large, { type: 'a\r\nSet-Cookie: b' }),
      () => store.put('k', large, { ttl: -1 }),
      () => store.put('k', large, { mime: 'a/b' }),
      () => store.get('k', { start: 2, end: 1 }),
      () => store.list({ prefix: 7 }).toArray(),
      async () => blobs(mesh.client, ''),
      async () => mesh.client.space(`\0blobs/1/${name}`)
    ]
    for (const call of calls) await assert.rejects(call, { code: 'INVALID_ARGUMENT' }, String(call))
    await assert.rejects(store.put('k'.repeat(4001), large), { code: 'TOO_LARGE' })
    assert.deepEqual(await stored(), NOTHING)
    await store.put('k'.repeat(4000), large)
  })
})
