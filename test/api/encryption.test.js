import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { connect } from 'rangemesh'
import { numbered, sharedMesh } from '../support/shared-mesh.js'

describe('an encrypted space', () => {
  const mesh = sharedMesh(1)
  const secret = randomBytes(32)
  const UNREADABLE = { code: 'UNREADABLE' }
  /** The space with the secret, and as it is stored. */
  const open = (name, options) => [
    mesh.client.space(name, { secret, ...options }),
    mesh.client.space(name, { values: 'bytes' })
  ]

  it('stores no plain text, and gives it back through every way of reading', async () => {
    const [diary, stored] = open('ways')
    const changes = await diary.watch()
    const text = 'the same private words'
    await diary.put('a', text)
    await diary.batch([{ type: 'put', key: 'b', value: text }])
    await diary.load([{ key: 'c', value: text }])
    await diary.compareAndSet('d', undefined, text)
    await mesh.client.transaction(async tx => {
      const inside = tx.space('ways', { secret })
      inside.put('e', await inside.get('a'))
      assert.equal(await inside.get('e'), text)
    })
    const expected = [...'abcde'].map(key => ({ key, value: text }))
    assert.deepEqual(await diary.scan().toArray(), expected)
    assert.deepEqual(await diary.getMany(['a', 'z']), [text, undefined])
    const snapshot = await mesh.client.snapshot()
    assert.deepEqual(await snapshot.space('ways', { secret }).scan().toArray(), expected)
    await snapshot.close()
    const seen = []
    for await (const { key, value } of changes) if (seen.push({ key, value }) === 5) break
    assert.deepEqual(seen, expected)

    const values = (await stored.scan().toArray()).map(({ value }) => Buffer.from(value))
    assert.ok(
      values.every(value => !value.includes('private') && value.length === text.length + 41)
    )
    assert.equal(new Set(values.map(value => value.toString('hex', 1, 25))).size, 5)
  })

  it('opens a value of format 1 that libsodium made', async () => {
    const value = Buffer.from(
      '012c6a1d1ba29dcc2fa326e7e590bc5542499f20a30698474759dfd4ad7b972c281f54d2ffe9c0529ae08789e3',
      'hex'
    )
    await open('diary')[1].put('monday', value)
    const diary = mesh.client.space('diary', { secret: new Uint8Array(32).fill(7) })
    assert.equal(await diary.get('monday'), 'rain')
  })

  it('refuses a value with any byte changed, cut short, moved or under another secret', async () => {
    const [diary, stored] = open('forged')
    await diary.put('a', 'pay 10')
    const value = await stored.get('a')
    const flipped = Array.from(value, (byte, at) => value.with(at, byte ^ 1))
    for (const forged of [...flipped, value.slice(0, -1), new Uint8Array()]) {
      await stored.put('a', forged)
      await assert.rejects(diary.get('a'), UNREADABLE)
    }
    await stored.load(['a', 'b'].map(key => ({ key, value })))
    assert.equal(await diary.get('a'), 'pay 10')
    await assert.rejects(diary.scan().toArray(), { ...UNREADABLE, message: /\[forged\] b/ })
    await assert.rejects(diary.increment('b'), UNREADABLE)
    await assert.rejects(open('forged', { secret: randomBytes(32) })[0].get('a'), UNREADABLE)
    const [other, storedOther] = open('other')
    await storedOther.put('a', value)
    await assert.rejects(other.get('a'), UNREADABLE)
  })

  it('writes under the first of its secrets, and reads under any', async () => {
    const fresh = randomBytes(32)
    const [[old], [both], [last]] = [secret, [fresh, secret], fresh].map(secret =>
      open('rotated', { secret })
    )
    await old.load(numbered('k', 3))
    for await (const { key, value } of both.scan()) await both.compareAndSet(key, value, value)
    assert.deepEqual(await last.scan().toArray(), numbered('k', 3))
    await assert.rejects(old.get('k00000'), UNREADABLE)
  })

  it('loses no increment and lets one compareAndSet win, among several clients', async () => {
    const other = await connect(mesh.invite)
    const spaces = [mesh.client, other].map(it => it.space('sums', { secret }))
    const forty = call => Promise.all(Array.from({ length: 40 }, (_, i) => call(spaces[i % 2], i)))
    const sums = await forty(space => space.increment('n'))
    const wins = await forty((space, i) => space.compareAndSet('n', '40', `won by ${i}`))
    await other.close()
    assert.equal(new Set(sums).size, 40)
    assert.equal(wins.filter(Boolean).length, 1)
    await assert.rejects(spaces[0].increment('n'), { code: 'INVALID_ARGUMENT' })
    assert.equal(await spaces[0].compareAndSet('n', `won by ${wins.indexOf(true)}`), true)
    assert.equal(await spaces[0].get('n'), undefined)
  })

  it('keeps the deadline of a counter', async () => {
    const [counters] = open('window')
    const changes = await counters.watch()
    await counters.increment('n', 1, { ttl: 200 })
    await counters.increment('n', 1, { ttl: 3_600_000 })
    for await (const { type } of changes) if (type === 'delete') break
    assert.equal(await counters.get('n'), undefined)
  })

  it('takes the largest value that fits, and only secrets of 32 bytes', async () => {
    const [large] = open('large')
    const most = 'x'.repeat(2 ** 20 - 41)
    await large.put('k', most)
    assert.equal(await large.compareAndSet('k', most, most), true)
    await assert.rejects(large.put('k', most + 'x'), { code: 'TOO_LARGE', message: /encryption/ })
    for (const bad of [undefined, null, 'x'.repeat(32), randomBytes(31), [], [secret, 1]]) {
      assert.throws(() => open('large', { secret: bad }), { code: 'INVALID_ARGUMENT' })
    }
  })
})
