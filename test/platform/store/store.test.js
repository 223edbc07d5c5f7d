import assert from 'node:assert/strict'
import fc from 'fast-check'
import { NO_WRITES } from '../../../dist/core/runtime/store.js'
import { EVERYTHING, contains } from '../../../dist/model/keys/range.js'
import { hashKey } from '../../../dist/platform/store/checksum.js'
import { decodeValue, encodeValue } from '../../../dist/platform/store/entry.js'
import { openHome } from '../../../dist/platform/store/home.js'
import { LevelStore } from '../../../dist/platform/store/level-store.js'
import { RECLAIM_SLICE_BYTES } from '../../../dist/platform/store/limits.js'
import { openMemoryEngine } from '../../../dist/platform/store/memory-engine.js'
import { Reclaimer } from '../../../dist/platform/store/reclaimer.js'
import { scope, turnMeter, until } from '../../support/edge.js'

const awkward = fc.string({
  unit: fc.constantFrom('\0', 'a', 'k', 'r', '\x7f', '\x80', '\xff'),
  maxLength: 3
})
const bytes = fc.uint8Array({ maxLength: 40 }).map(array => Buffer.from(array).toString('latin1'))
const put = (store, key, value) => store.write({ keys: [key], values: [value] }, [])

for (const place of ['on disk', 'in memory']) {
  describe(`a store ${place}`, () => {
    const { dir, defer } = scope()
    let store

    beforeEach(async () => {
      const home = await openHome(place === 'on disk' ? dir() : undefined)
      defer(() => home.close({ erase: false }))
      store = home.store
    })

    it('finishes the pages of a pin that were begun before its release', async () => {
      await put(store, 'k', 'pinned')
      const pin = store.pin()
      await put(store, 'k', 'later')
      const pages = Array.from({ length: 40 }, () =>
        pin.page(EVERYTHING, { limit: 9, maxBytes: 99 })
      )
      pin.release()
      for (const { values } of await Promise.all(pages)) assert.deepEqual(values, ['pinned'])
    })

    it('agrees with a sorted array, whatever the bytes and bounds', async () => {
      const model = new Map()
      await store.write(NO_WRITES, [['a record', 'is not among the keys']])
      const writes = fc.array(fc.tuple(awkward, fc.option(bytes)), { maxLength: 6 })
      const options = fc.record({
        reverse: fc.boolean(),
        limit: fc.integer({ min: 1, max: 200 }),
        maxBytes: fc.integer({ min: 1, max: 4000 })
      })
      await fc.assert(
        fc.asyncProperty(
          writes,
          fc.record({ low: awkward, high: fc.option(awkward) }),
          options,
          async (pairs, range, options) => {
            await store.write(
              { keys: pairs.map(pair => pair[0]), values: pairs.map(pair => pair[1]) },
              []
            )
            for (const [key, value] of pairs) model.set(key, value ?? undefined)
            const inRange = [...model.keys()]
              .filter(key => model.get(key) !== undefined && contains(range, key))
              .sort()
            if (options.reverse) inRange.reverse()
            const page = await store.page(range, options)
            assert.deepEqual(
              page.keys,
              inRange.slice(0, Math.max(1, Math.min(page.keys.length, options.limit)))
            )
            assert.deepEqual(
              page.values,
              page.keys.map(key => model.get(key))
            )
            assert.ok(page.more || page.keys.length === inRange.length)
            assert.ok(
              [...page.keys.slice(0, -1), ...page.values.slice(0, -1)].join('').length <
                options.maxBytes
            )
            assert.equal(store.get(range.low), model.get(range.low))
            assert.deepEqual(
              [...model.keys()].map(key => store.get(key)),
              [...model.values()]
            )
          }
        ),
        { numRuns: 150 }
      )
    })

    it('finds keys of two-byte characters at every length', async () => {
      const keys = Array.from({ length: 400 }, (_, i) => 'a'.repeat(i % 2) + '\xff'.repeat(i >> 1))
      await store.write({ keys, values: keys }, [])
      for (const order of [keys.filter((_, i) => i % 2 === 0), keys])
        assert.deepEqual(
          order.map(key => store.get(key)),
          order
        )
    })

    it('keeps records of any characters, and lists them by prefix', async () => {
      const records = [
        ['a\ud83d', '\udc00 half'],
        ['a😀', '\u0100 0041'],
        ['a\uffff', ''],
        ['b', 'ÿÿÿ']
      ]
      await store.write(NO_WRITES, [...records, ['gone', 'x'], ['gone', null]])
      assert.deepEqual(new Map(await store.records('')), new Map(records))
      assert.deepEqual(new Map(await store.records('a\ud83d')), new Map(records.slice(0, 2)))
    })

    it('reads the keys as they were at the moment of the call', async () => {
      await put(store, 'k', 'old')
      const read = store.page(EVERYTHING, { limit: 9, maxBytes: 99 })
      await put(store, 'k', 'new')
      assert.deepEqual((await read).values, ['old'])
    })

    it('shows all of a large write or none, and keeps it in order with its neighbours', async () => {
      const keys = Array.from({ length: 30_000 }, (_, i) => String(i).padStart(5, '0'))
      const ends = [keys[1], keys.at(-2)]
      const endsByPage = () =>
        Promise.all(
          ends.map(
            async low =>
              (await store.page({ low, high: low + '\0' }, { limit: 1, maxBytes: 99 })).values
                .length
          )
        )
      put(store, keys[0], 'before')
      store.write({ keys, values: keys }, [['record', 'text']])
      let isWritten = false
      put(store, keys.at(-1), 'after').then(() => {
        isWritten = true
      })
      while (!isWritten) {
        // The first is read first, so the write may land between the two.
        const [first, last] = ends.map(key => store.get(key))
        assert.ok(first === undefined || last !== undefined)
        assert.notDeepEqual(await endsByPage(), [1, 0])
        await new Promise(setImmediate)
      }
      assert.deepEqual(
        keys.map(key => store.get(key)),
        keys.with(-1, 'after')
      )
      assert.deepEqual(await store.records(''), [['record', 'text']])
    })

    it('finishes its writes on closing, and takes no more', async () => {
      const written = put(store, 'k', 'v')
      await store.close()
      await written
      await assert.rejects(put(store, 'k', 'w'), { code: 'CLOSED' })
      assert.throws(() => store.get('k'), { code: 'CLOSED' })
    })
  })
}

describe('group commit', () => {
  /** A store whose commits wait for the test. */
  async function steppedStore() {
    const engine = await openMemoryEngine()
    const commits = []
    const batch = () => {
      const real = engine.batch()
      return {
        ...real,
        commit: () =>
          new Promise((resolve, reject) =>
            commits.push({ pass: () => resolve(real.commit()), reject })
          )
      }
    }
    return { store: new LevelStore({ ...engine, batch }), commits }
  }

  it('puts all writes made during one commit into the next, and resolves them in order', async () => {
    const { store, commits } = await steppedStore()
    const order = []
    const all = [put(store, 'k', '0').then(() => order.push(0))]
    await until(() => commits.length === 1)
    for (let i = 1; i < 50; i++)
      all.push(
        (i % 2 ? store.write(NO_WRITES, []) : put(store, 'k', String(i))).then(() => order.push(i))
      )
    commits[0].pass()
    await until(() => commits.length === 2)
    assert.deepEqual(order, [0, 1])
    commits[1].pass()
    await Promise.all(all)
    assert.deepEqual(order, [...all.keys()])
    assert.deepEqual([commits.length, store.get('k')], [2, '48'])
  })

  it('fails every later write once one has failed', async () => {
    const { store, commits } = await steppedStore()
    const first = put(store, 'a', '1')
    await until(() => commits.length === 1)
    const second = put(store, 'b', '2')
    commits[0].reject(new Error('IO error: 000003.log: No space left on device'))
    for (const write of [first, second, put(store, 'c', '3'), store.write(NO_WRITES, [])])
      await assert.rejects(write, { code: 'FULL' })
    assert.equal(commits.length, 1)
  })
})

describe('a store under load', () => {
  const SHAPES = { 'many keys': [50_000, 'v'], 'long values': [16, 'v'.repeat(2 ** 20)] }

  for (const [shape, [count, value]] of Object.entries(SHAPES)) {
    it(`lets the event loop turn within a write of ${shape}`, async () => {
      const meter = turnMeter()
      const batch = () => ({ put: () => meter.add(), commit: async () => {} })
      const store = new LevelStore({ ...(await openMemoryEngine()), batch })
      const keys = Array.from({ length: count }, (_, i) => String(i))
      await store.write({ keys, values: keys.map(() => value) }, [])
      assert.ok(meter.most <= count / 4, `${meter.most} entries in one turn`)
    })
  }

  it('reads only a few pages at a time, each as it was at the call', async () => {
    const engine = await openMemoryEngine()
    let [reading, most] = [0, 0]
    const iterator = options => {
      const real = engine.db.iterator(options)
      const nextv = async size => {
        most = Math.max(most, ++reading)
        await new Promise(setImmediate)
        reading--
        return real.nextv(size)
      }
      return { nextv, close: () => real.close() }
    }
    const store = new LevelStore({ ...engine, db: { iterator } })
    await put(store, 'k', 'old')
    const pages = Array.from({ length: 500 }, () =>
      store.page(EVERYTHING, { limit: 9, maxBytes: 99 })
    )
    await put(store, 'k', 'new')
    assert.ok((await Promise.all(pages)).every(({ values }) => values[0] === 'old'))
    assert.ok(most <= 16, `${most} pages at once`)
  })
})

describe('a stored entry', () => {
  const text = fc.string({ minLength: 192, maxLength: 300 })
  const long = fc.tuple(bytes, fc.integer({ min: 10, max: 99 })).map(([part, n]) => part.repeat(n))
  const anyValue = fc.oneof(
    bytes,
    long,
    text,
    text.map(value => value.repeat(20)),
    long.map(value => '\u0100' + value)
  )

  it('is read as earlier formats stored it, however long', () => {
    assert.equal(
      decodeValue(hashKey('k'), '\x1d\x2d\x6b\x62\x07' + 'x'.repeat(200)),
      'x'.repeat(200)
    )
  })

  it('keeps the header of each kind of text', () => {
    const values = ['', 'caf\xe9 au lait', '\xff'.repeat(9), 'x'.repeat(4095), 'x'.repeat(4096)]
    const headerOf = value => Buffer.from(encodeValue(hashKey('k'), value)).toString('hex', 0, 5)
    assert.deepEqual(values.map(headerOf), [
      '0a781f4564',
      '2c6568136e',
      '2a1e5c1377',
      '722d6c1b63',
      '424c3c212a'
    ])
  })

  it('is refused after a change to any one bit, whatever its length', () => {
    for (const length of [0, 1, 7, 8, 9, 100]) {
      const stored = Buffer.from(encodeValue(hashKey('k'), '\0'.repeat(length)))
      assert.equal(decodeValue(hashKey('k'), Buffer.concat([stored, Buffer.of(0)])), undefined)
      for (let bit = 0; bit < 8 * stored.length; bit++) {
        const changed = Buffer.from(stored)
        changed[bit >> 3] ^= 1 << (bit & 7)
        assert.equal(decodeValue(hashKey('k'), changed), undefined, `bit ${bit} of ${length}`)
      }
    }
  })

  it('takes five bytes more than an ASCII value, and about a third more than any other', () => {
    fc.assert(
      fc.property(fc.oneof(bytes, long), fc.oneof(fc.string(), text), (value, ascii) => {
        assert.equal(Buffer.byteLength(encodeValue(hashKey('k'), ascii)), ascii.length + 5)
        assert.ok(
          Buffer.byteLength(encodeValue(hashKey('k'), value)) <= Math.ceil(value.length / 3) * 4 + 5
        )
      })
    )
  })

  it('is never misread, whichever of its flags are changed', () => {
    const lengths = [8, 200, 5000]
    for (const value of ['a', '\xff'].flatMap(char => lengths.map(n => char.repeat(n)))) {
      for (let flags = 0x10; flags <= 0x70; flags += 0x10) {
        const stored = Buffer.from(encodeValue(hashKey('k'), value))
        stored[4] ^= flags
        assert.equal(
          decodeValue(hashKey('k'), stored),
          undefined,
          `${value.length} long, flags ${flags}`
        )
      }
    }
  })

  it('is refused when cut, changed, put under another key, or made of random bytes', () => {
    fc.assert(
      fc.property(
        bytes,
        anyValue,
        fc.nat(),
        fc.integer({ min: 1, max: 127 }),
        bytes,
        (key, value, place, mask, noise) => {
          const stored = encodeValue(hashKey(key), value)
          const at = place % stored.length
          const changed =
            stored.slice(0, at) +
            String.fromCharCode(stored.charCodeAt(at) ^ mask) +
            stored.slice(at + 1)
          assert.equal(decodeValue(hashKey(key), stored), value)
          // Base64 has a few spare bits, whose loss changes nothing.
          for (const damaged of [stored.slice(0, at), changed])
            assert.ok([undefined, value].includes(decodeValue(hashKey(key), damaged)))
          assert.equal(decodeValue(hashKey(key + 'x'), stored), undefined)
          assert.equal(decodeValue(hashKey(key), noise), undefined)
        }
      ),
      { numRuns: 3000 }
    )
  })
})

describe('reclaiming', () => {
  it('compacts adjoining ranges together, in slices small enough to stop between', async () => {
    const position = key => Buffer.from(key.padEnd(4, '\0'), 'latin1').readUInt32BE(0)
    const size = (low, high) => (position(high) - position(low)) * 4
    const slices = []
    const reclaimer = new Reclaimer({
      approximateSize: async (...range) => size(...range),
      compactRange: async (...range) => slices.push(range)
    })
    reclaimer.add({ low: 'km', high: 'l' })
    reclaimer.add({ low: 'k', high: 'km' })
    await until(() => slices.at(-1)?.[1] === 'l')
    await reclaimer.stop()
    assert.deepEqual(
      slices.map(slice => slice[0]),
      ['k', ...slices.slice(0, -1).map(slice => slice[1])]
    )
    assert.ok(slices.length <= 9 && slices.every(slice => size(...slice) <= RECLAIM_SLICE_BYTES))
  })
})
