import assert from 'node:assert/strict'
import fc from 'fast-check'
import { Key } from 'interface-datastore'
import { MemoryLevel } from 'memory-level'
import { RangemeshDatastore } from 'rangemesh/datastore'
import { RangemeshLevel } from 'rangemesh/level'
import { gate, numbered, sharedMesh } from '../../support/shared-mesh.js'

const key = fc.constantFrom('a', 'b', 'c', 'd')
const value = fc.nat(999).map(String)
const writes = fc.array(fc.record({ type: fc.constantFrom('put', 'del'), key, value }))
const bounds = fc.record({ gt: key, lte: key, limit: fc.nat(2) }, { requiredKeys: [] })
const call = fc.tuple(
  fc.constantFrom('root', 'sublevel'),
  fc.oneof(
    fc.tuple(fc.constant('put'), key, value),
    fc.tuple(fc.constantFrom('del', 'get', 'has'), key),
    fc.tuple(fc.constantFrom('getMany', 'hasMany'), fc.array(key)),
    fc.tuple(fc.constantFrom('batch', 'chained'), writes),
    fc.tuple(fc.constant('clear'), bounds)
  )
)

function make(db, [method, ...args]) {
  if (method !== 'chained') return db[method](...args)
  const batch = db.batch()
  for (const { type, key, value } of args[0]) {
    if (type === 'put') batch.put(key, value)
    else batch.del(key)
  }
  return batch.write()
}

async function withSublevel(root) {
  const sublevel = root.sublevel('sub')
  await sublevel.open()
  return { root, sublevel }
}

describe('the order of calls on one adapter', () => {
  const mesh = sharedMesh(3)
  let spaces = 0

  /** A handle whose spaces note each call, and hold back batches until `held` resolves. */
  function watched(held) {
    const calls = []
    function space(...args) {
      const real = mesh.client.space(...args)
      const noting =
        method =>
        (...given) => {
          calls.push(method)
          return real[method](...given)
        }
      const batch = (...given) => held.then(() => real.batch(...given))
      return { ...real, put: noting('put'), get: noting('get'), batch }
    }
    return { space, calls }
  }

  async function level(handle = mesh.client, options = {}) {
    const db = new RangemeshLevel(handle, { name: `order${spaces++}`, ...options })
    await db.open()
    return db
  }

  it('gives calls that nobody awaits the results that they have one by one', async () => {
    await fc.assert(
      fc.asyncProperty(fc.array(call, { size: 'medium' }), async calls => {
        const model = await withSublevel(new MemoryLevel())
        const expected = []
        for (const [on, call] of calls) expected.push(await make(model[on], call))
        expected.push(await model.root.iterator().all())

        const real = await withSublevel(await level())
        const made = calls.map(([on, call]) => make(real[on], call))
        assert.deepEqual(await Promise.all([...made, real.root.iterator().all()]), expected)
      }),
      { numRuns: 30, seed: 1, endOnFailure: true }
    )
  })

  it('holds for calls made before the database is open', async () => {
    const db = new RangemeshLevel(mesh.client, { name: 'opening' })
    const made = [db.put('k', 'put'), db.batch([{ type: 'put', key: 'k', value: 'batch' }])]
    assert.equal(await db.get('k'), 'batch')
    await Promise.all(made)
  })

  it('lets calls on other keys pass, and go out in the turn in which they were made', async () => {
    const held = gate()
    const handle = watched(held)
    const db = await level(handle)
    const slow = db.batch(['a', 'z'].map(key => ({ type: 'put', key, value: 'slow' })))
    const others = [db.put('m', '1'), db.put('n', '2'), db.get('o'), db.get('o')]
    assert.deepEqual(handle.calls, ['put', 'put', 'get', 'get'])
    await Promise.all(others)
    await db.clear({ gt: 'a', lt: 'n' })
    assert.deepEqual(await db.keys({ gt: 'a', lt: 'z' }).all(), ['n'])
    held.open()
    await slow
  })

  it('holds around a batch of many keys, which other keys still pass', async () => {
    const held = gate()
    const db = await level(watched(held))
    const made = [
      db.put('24000', 'before'),
      db.batch(numbered('', 25_000).map(entry => ({ type: 'put', ...entry }))),
      db.put('24001', 'after')
    ]
    const read = db.values({ gte: '24000', limit: 2 }).all()
    await db.put('other', 'passes')
    held.open()
    assert.deepEqual(await read, ['24000', 'after'])
    await Promise.all(made)
  })

  it('holds around a read of more keys than are noted at once', async () => {
    const db = await level()
    const keys = numbered('', 25_000).map(({ key }) => key)
    const made = [db.put('24999', 'before'), db.getMany(keys), db.put('24999', 'after')]
    const [, values] = await Promise.all([...made, db.put('24999', 'last')])
    assert.deepEqual([values.at(-1), await db.get('24999')], ['before', 'last'])
  })

  it('sends only the last of the puts that wait for one key', async () => {
    const handle = watched()
    const db = await level(handle)
    await Promise.all(Array.from({ length: 1000 }, (_, i) => db.put('k', String(i))))
    assert.deepEqual(handle.calls, ['put', 'put'])
    assert.equal(await db.get('k'), '999')
  })

  it('goes on after a call that fails, which fails alone', async () => {
    const db = await level()
    const huge = 'x'.repeat(2 ** 20 + 1)
    const made = ['1', '2', huge, '3', huge].map(value => db.put('k', value))
    const outcomes = await Promise.allSettled(made)
    const codes = outcomes.map(({ reason }) => reason?.code)
    assert.deepEqual(codes, [undefined, undefined, 'TOO_LARGE', undefined, 'TOO_LARGE'])
    assert.equal(await db.get('k'), '3')
  })

  it('writes the bytes that a waiting call was given, though its buffers are reused', async () => {
    const db = await level(mesh.client, { keyEncoding: 'buffer', valueEncoding: 'buffer' })
    const [key, value] = [Buffer.from('k'), Buffer.from('1')]
    const made = [db.del(key), db.put(key, value), db.get(key)]
    made.push(db.batch([{ type: 'put', key, value: value.fill('2') }]), db.getMany([key]))
    key.fill('x')
    value.fill('x')
    const [, , afterPut, , [afterBatch]] = await Promise.all(made)
    assert.deepEqual([String(afterPut), String(afterBatch)], ['1', '2'])
  })

  it('keeps no buffer of an iterator: a bound, the target of a seek, or a key that it gave', async () => {
    const db = await level(mesh.client, { keyEncoding: 'buffer' })
    await db.batch([...'abcd'].map(key => ({ type: 'put', key, value: key })))
    const [bound, target] = [Buffer.from('c'), Buffer.from('b')]
    const values = db.values({ lte: bound })
    values.seek(target)
    bound.fill('d')
    target.fill('a')
    assert.deepEqual(await values.all(), ['b', 'c'])

    const space = mesh.client.space('failing', { keys: 'bytes', values: 'bytes' })
    await mesh.client.space('failing').load(numbered('', 2))
    async function* scan(bounds) {
      yield* space.scan({ ...bounds, limit: 1 })
      throw new Error('The mesh went away.')
    }
    const keys = new RangemeshLevel({ space: () => ({ scan }) }, { keyEncoding: 'view' }).keys()
    const first = await keys.next()
    first.fill(0xff)
    await assert.rejects(keys.next(), /went away/)
    assert.equal(String(Buffer.from(await keys.next())), '00001')
  })

  it('keeps no buffer of a chained batch, or of a large one', async () => {
    const db = await level(mesh.client, { keyEncoding: 'buffer', valueEncoding: 'buffer' })
    const [key, value] = [Buffer.from('a'), Buffer.from('1')]
    const chained = db.batch().put(key, value)
    const large = Array(10_001).fill({ type: 'put', key: key.fill('b'), value: value.fill('2') })
    const made = [db.batch(large), chained.write(), db.getMany(large.map(({ key }) => key))]
    key.fill('x')
    value.fill('x')
    const [, , got] = await Promise.all(made)
    assert.equal(String(got.at(-1)), '2')
    assert.equal(String(await db.iterator().all()), 'a,1,b,2')
  })

  it("keeps no buffer of a datastore's batch or stream", async () => {
    const store = new RangemeshDatastore(mesh.client, { name: 'reused' })
    function* pairs(names) {
      const [key, value] = [Buffer.from('/?'), Buffer.from('?')]
      for (const name of names) {
        yield { key: new Key(key.fill(name, 1)), value: value.fill(name) }
      }
    }
    const batch = store.batch()
    for (const { key, value } of pairs('ab')) batch.put(key, value)
    await batch.commit()
    const written = []
    for await (const key of store.putMany(pairs('cd'))) written.push(String(key))
    assert.deepEqual(written, ['/c', '/d'])
    assert.deepEqual(
      await mesh.client.space('reused').scan().toArray(),
      [...'abcd'].map(name => ({ key: `/${name}`, value: name }))
    )
  })

  it('finishes the calls that wait before it closes', async () => {
    const db = await level(mesh.client, { name: 'waiting' })
    const made = ['1', '2', '3'].map(value => db.batch([{ type: 'put', key: 'k', value }]))
    await db.close()
    assert.equal(await mesh.client.space('waiting').get('k'), '3')
    await Promise.all(made)
  })

  it('holds on a datastore too', async () => {
    const store = new RangemeshDatastore(mesh.client, { name: 'ordered' })
    const key = new Key('/k')
    const batch = store.batch()
    batch.put(key, Uint8Array.of(2))
    const made = [store.put(key, Uint8Array.of(1)), store.get(key), batch.commit(), store.get(key)]
    const first = store.query({}).next()
    const [, afterPut, , afterBatch] = await Promise.all(made)
    assert.deepEqual([...afterPut, ...afterBatch, ...(await first).value.value], [1, 2, 2])
    assert.deepEqual(await Promise.all([store.delete(key), store.has(key)]), [undefined, false])
  })

  it('drops a waiting call at once when it is aborted, and keeps the others in order', async () => {
    const held = gate()
    const store = new RangemeshDatastore(watched(held), { name: 'aborted' })
    const key = new Key('/k')
    const batch = store.batch()
    batch.put(key, Uint8Array.of(1))
    const committed = batch.commit()
    const controller = new AbortController()
    const aborted = store.put(key, Uint8Array.of(2), { signal: controller.signal })
    const read = store.get(key)
    controller.abort()
    await assert.rejects(aborted, { name: 'AbortError' })
    held.open()
    assert.deepEqual(await read, Uint8Array.of(1))
    await committed
  })
})
