import assert from 'node:assert/strict'
import { sharedMesh } from '../support/shared-mesh.js'

const INVALID = message => ({ code: 'INVALID_ARGUMENT', message })

describe('calls that update a key at its owner', () => {
  const mesh = sharedMesh(2)

  it('compareAndSet creates, replaces and deletes, only if the key is as expected', async () => {
    const db = mesh.client
    const steps = [
      ['', 'a', false],
      [undefined, '', true],
      [undefined, 'b', false],
      ['', 'ø'.repeat(2000), true],
      ['ø'.repeat(1999), 'c', false],
      ['ø'.repeat(2000), undefined, true],
      [undefined, undefined, true]
    ]
    for (const [expected, next, isSet] of steps) {
      const before = await db.get('k')
      assert.equal(await db.compareAndSet('k', expected, next), isSet)
      assert.equal(await db.get('k'), isSet ? next : before)
    }
    const racers = [...mesh.peers, db, db].map((each, i) =>
      each.compareAndSet('k', undefined, `${i}`)
    )
    const wins = await Promise.all(racers)
    assert.equal(wins.filter(Boolean).length, 1)
    assert.equal(await db.get('k'), `${wins.indexOf(true)}`)
  })

  it('gives each of many increments a sum of its own, in one request', async () => {
    const db = mesh.client
    const before = db.stats.requests
    const sums = await Promise.all(Array.from({ length: 500 }, () => db.increment('n')))
    assert.deepEqual(
      sums,
      sums.map((_, i) => i + 1)
    )
    assert.equal(db.stats.requests - before, 1)
    assert.equal(await db.increment('n', -500.5), -0.5)
    const json = db.space('json', { values: 'json' })
    await json.put('n', 1e-7)
    assert.equal(await json.increment('n', 0), 1e-7)
    await json.put('n', 4)
    assert.deepEqual([await json.increment('n', 3), await json.get('n')], [7, 7])
  })

  it('refuses to add to what is no number, and lets the calls beside it pass', async () => {
    const db = mesh.client
    const values = ['', 'ten', ' 1', '0x10', '1'.repeat(100), `${Number.MAX_SAFE_INTEGER}`]
    await db.load(values.map((value, i) => ({ key: `bad${i}`, value })))
    await Promise.all([
      ...values.map((_, i) => assert.rejects(db.increment(`bad${i}`), INVALID(/"bad\d" does not/))),
      db.increment('good')
    ])
    assert.deepEqual(await db.getMany(values.map((_, i) => `bad${i}`)), values)
    for (const by of ['1', NaN, Infinity, 1n, {}]) {
      await assert.rejects(db.increment('good', by), INVALID(/adds a number/))
    }
    assert.equal(await db.get('good'), '1')
  })

  it('refuses a ttl that is no length of time, and keeps any bytes under one that is', async () => {
    const db = mesh.client
    for (const ttl of [0, -1, NaN, Infinity, '5', null]) {
      await assert.rejects(db.put('t', 'v', { ttl }), INVALID(/ttl must be/))
      await assert.rejects(
        db.batch([{ type: 'put', key: 't', value: 'v' }], { ttl }),
        INVALID(/ttl/)
      )
    }
    await assert.rejects(db.delete('t', { ttl: 5 }), INVALID(/no option "ttl"/))
    const blobs = db.space('blobs', { values: 'bytes' })
    const value = Uint8Array.from({ length: 2 ** 20 }, (_, i) => i)
    const changes = await blobs.watch()
    await blobs.put('b', value, { ttl: 60_000 })
    assert.deepEqual(await blobs.scan().toArray(), [{ key: 'b', value }])
    assert.equal(await blobs.compareAndSet('b', value, new Uint8Array(), { ttl: 1 }), true)
    const seen = []
    for await (const change of changes) if (seen.push(change.value) === 3) break
    assert.deepEqual(seen, [value, new Uint8Array(), undefined])
  })
})
