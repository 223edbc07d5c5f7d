import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { join } from 'node:path'
import fc from 'fast-check'
import { NO_WRITES } from '../../../dist/core/runtime/store.js'
import { contains, EVERYTHING } from '../../../dist/model/keys/range.js'
import { withTime } from '../../../dist/model/keys/timed.js'
import { hashKey } from '../../../dist/platform/store/checksum.js'
import { decodeValue, encodeValue } from '../../../dist/platform/store/entry.js'
import { openHome } from '../../../dist/platform/store/home.js'
import { Level } from '../../../dist/platform/store/leveldb/checked-iterator.js'
import { replay } from '../../../dist/platform/store/leveldb/replay.js'
import { unmarkClosed, verify } from '../../../dist/platform/store/leveldb/verify.js'
import { scope } from '../../support/edge.js'

const noise = length => randomBytes(length).toString('latin1')
const ALL = { limit: 100, maxBytes: 2 ** 30 }

describe('a long value that is no text', () => {
  const { dir, defer } = scope()
  const open = async place => {
    const home = await openHome(place)
    let closing
    const close = () => (closing ??= home.close({ erase: false }))
    defer(close)
    return { store: home.store, close }
  }

  it('takes five bytes more than its own, also with a deadline, and stays readable', () => {
    for (const value of [noise(4096), withTime(noise(2 ** 20), 7)])
      assert.equal(encodeValue(hashKey('k'), value).length, 5 + value.replace('\u0100', '').length)
    const stored = Buffer.concat([Buffer.from('5670380c4b', 'hex'), Buffer.alloc(4096, 0xff)])
    assert.equal(decodeValue(hashKey('k'), stored), '\xff'.repeat(4096))
  })

  it('is refused when cut, changed in any bit, put under another key, or read as text', () => {
    const stored = encodeValue(hashKey('k'), noise(5000))
    const changed = (at, bit) => Buffer.from(stored).fill(stored[at] ^ (1 << bit), at, at + 1)
    const damaged = [0, 3, 4, 5, 5004].flatMap(at => [
      stored.subarray(0, at),
      ...Array.from({ length: 8 }, (_, bit) => changed(at, bit))
    ])
    for (const each of [...damaged, stored.toString()])
      assert.equal(decodeValue(hashKey('k'), each), undefined)
    assert.equal(decodeValue(hashKey('other'), stored), undefined)
  })

  for (const isOnDisk of [true, false]) {
    it(`is read among others, in any space and range, ${isOnDisk ? 'on disk' : 'in memory'}`, () => {
      const key = fc.constantFrom('', 'k', 'k\xe9', 's', 'sa', 'sa\0', 'sa\0b', 'sb\0', 'sb\0\xff')
      const values = [null, 'caf\xe9', noise(300), noise(5000), withTime(noise(70_000), 7)]
      const writes = fc.array(fc.tuple(key, fc.constantFrom(...values)), { maxLength: 5 })
      const ranges = fc.array(fc.record({ low: key, high: fc.option(key) }), { minLength: 5 })
      const property = fc.asyncProperty(writes, ranges, async (pairs, ranges) => {
        const place = isOnDisk ? dir() : undefined
        let { store, close } = await open(place)
        for (const [key, value] of pairs) await store.write({ keys: [key], values: [value] }, [])
        if (isOnDisk) ({ store, close } = await close().then(() => open(place)))
        const model = [...new Map(pairs)]
          .filter(([, value]) => value !== null)
          .sort(([a], [b]) => (a < b ? -1 : 1))
        for (const reader of [store, store.pin()]) {
          for (const [key, value] of model) assert.ok(reader.get(key) === value, key)
          for (const range of [EVERYTHING, ...ranges]) {
            const { keys, values } = await reader.page(range, ALL)
            assert.deepEqual(
              keys.map((key, i) => [key, values[i]]),
              model.filter(([key]) => contains(range, key))
            )
          }
        }
        await close()
      })
      return fc.assert(property, { numRuns: 12 })
    })
  }

  it('may be a record, and comes back when its log has to be written again', async () => {
    const [place, text] = [dir(), noise(100_000)]
    const first = await open(place)
    await first.store.write(NO_WRITES, [['intents/1', text]])
    await first.close()
    const { logs } = await verify(join(place, 'store'))
    const db = new Level(join(place, 'store'))
    await db.clear()
    await replay(db, logs)
    await db.compactRange('a', 'z')
    await db.close()
    await unmarkClosed(join(place, 'store'))
    assert.deepEqual(await (await open(place)).store.records('intents/'), [['intents/1', text]])
  })
})
