import assert from 'node:assert/strict'
import fc from 'fast-check'
import { numbered, sharedMesh, spread } from '../support/shared-mesh.js'
import {
  awkwardBytes,
  awkwardText,
  compareElements,
  compareTuples,
  ELEMENTS,
  startsWith
} from '../support/tuples.js'

const startsWithBytes = (key, prefix) =>
  Buffer.from(key).subarray(0, Buffer.byteLength(prefix)).equals(Buffer.from(prefix))
const fewTuples = fc.array(
  fc.oneof(
    fc.constantFrom('a', 'a\0', 1, Uint8Array.of(0xff)),
    fc.oneof(...Object.values(ELEMENTS))
  ),
  { maxLength: 3 }
)

const TEXT = {
  key: awkwardText,
  empty: '',
  compare: compareElements,
  startsWith: startsWithBytes,
  value: i => (i === 0 ? '' : `\ufeff😀${i}`)
}
const SPACES = {
  'the plain space': { ...TEXT, open: client => client },
  'a space of text': { ...TEXT, open: client => client.space('m') },
  'a space of bytes': {
    ...TEXT,
    key: awkwardBytes,
    empty: new Uint8Array(),
    value: i => new Uint8Array(i % 3).fill(255 - (i % 256)),
    open: client => client.space('m', { keys: 'bytes', values: 'bytes' })
  },
  'a space of tuples': {
    key: fewTuples,
    empty: [],
    compare: compareTuples,
    startsWith,
    value: i => (i === 0 ? null : { i }),
    open: client => client.space('m', { keys: 'tuple', values: 'json' })
  }
}

function select(entries, { gt, gte, lt, lte, prefix }, { compare, startsWith }) {
  const isAboveLow = key =>
    (gt === undefined || compare(key, gt) > 0) && (gte === undefined || compare(key, gte) >= 0)
  const isBelowHigh = key =>
    (lt === undefined || compare(key, lt) < 0) && (lte === undefined || compare(key, lte) <= 0)
  const hasPrefix = key => prefix === undefined || startsWith(key, prefix)
  return entries.filter(({ key }) => isAboveLow(key) && isBelowHigh(key) && hasPrefix(key))
}

describe('scans, counts and clears over several ranges', () => {
  const mesh = sharedMesh(3, { slack: 4 })
  // The spaces on either side of `m`, whose keys must never show in it.
  const neighbours = () => ['l', 'm\x01', 'mm'].map(name => mesh.client.space(name))
  before(() =>
    Promise.all(
      neighbours().map(space =>
        space.load([
          { key: '', value: 'stray' },
          { key: '\u{10ffff}', value: 'stray' }
        ])
      )
    )
  )

  for (const [name, kind] of Object.entries(SPACES)) {
    describe(`in ${name}`, () => {
      const entries = [kind.empty, ...fc.sample(kind.key, { numRuns: 300, seed: 1 })]
        .sort(kind.compare)
        .filter((key, i, keys) => i === 0 || kind.compare(key, keys[i - 1]) !== 0)
        .map((key, i) => ({ key, value: kind.value(i) }))
      const bound = fc.oneof(kind.key, fc.constantFrom(...entries.map(({ key }) => key)))
      const bounds = fc
        .subarray(['gt', 'gte', 'lt', 'lte', 'prefix'])
        .chain(names =>
          fc.record(Object.fromEntries(names.map(name => [name, bound])), { noNullPrototype: true })
        )
      let space
      before(() => spread(mesh.client, (space = kind.open(mesh.client)), entries.toReversed()))
      after(() => space.clear())

      it('scans and counts agree with a sorted array, for every combination of bounds', async () => {
        const limit = fc.option(fc.nat(entries.length), { nil: undefined, freq: 2 })
        await fc.assert(
          fc.asyncProperty(bounds, fc.boolean(), limit, async (bounds, reverse, limit) => {
            const expected = select(entries, bounds, kind)
            const [scanned, count] = await Promise.all([
              space.scan({ ...bounds, reverse, limit }).toArray(),
              space.count(bounds)
            ])
            assert.deepEqual(scanned, (reverse ? expected.toReversed() : expected).slice(0, limit))
            assert.equal(count, expected.length)
          }),
          { numRuns: 200 }
        )
      })

      it('getMany answers in the order asked, repeats included', async () => {
        await fc.assert(
          fc.asyncProperty(fc.array(bound), async keys => {
            assert.deepEqual(
              await space.getMany(keys),
              keys.map(key => select(entries, { gte: key, lte: key }, kind)[0]?.value)
            )
          }),
          { numRuns: 20 }
        )
      })

      it('a scan in a transaction sees its own writes among the stored keys', async () => {
        const undo = new Error('undo')
        await fc.assert(
          fc.asyncProperty(
            fc.array(fc.tuple(bound, fc.boolean()), { size: 'medium' }),
            bounds,
            fc.boolean(),
            fc.nat(40),
            async (writes, bounds, reverse, limit) => {
              await assert.rejects(
                space.transaction(async tx => {
                  let model = entries
                  for (const [i, [key, put]] of writes.entries()) {
                    if (put) tx.put(key, kind.value(i))
                    else tx.delete(key)
                    model = model
                      .filter(entry => kind.compare(entry.key, key) !== 0)
                      .concat(put ? { key, value: kind.value(i) } : [])
                  }
                  const expected = select(model, bounds, kind).sort(
                    (a, b) => kind.compare(a.key, b.key) * (reverse ? -1 : 1)
                  )
                  assert.deepEqual(await tx.scan({ ...bounds, reverse }).toArray(), expected)
                  assert.deepEqual(
                    await tx.scan({ ...bounds, reverse, limit }).toArray(),
                    expected.slice(0, limit)
                  )
                  throw undo
                }),
                error => {
                  if (error === undo) return true
                  throw error
                }
              )
            }
          ),
          { numRuns: 30 }
        )
      })

      it('clear deletes what a scan with its bounds returns, and nothing else', async () => {
        await fc.assert(
          fc.asyncProperty(bounds, async bounds => {
            await space.load(entries)
            await space.clear(bounds)
            const cleared = select(entries, bounds, kind)
            assert.deepEqual(
              await space.scan().toArray(),
              entries.filter(entry => !cleared.includes(entry))
            )
          }),
          { numRuns: 10 }
        )
        assert.deepEqual(await Promise.all(neighbours().map(space => space.count())), [2, 2, 2])
      })
    })
  }

  it('a scan of many pages returns each key once, in either direction', async () => {
    const entries = numbered('', 5000)
    await spread(mesh.client, mesh.client, entries)
    assert.deepEqual(await mesh.client.scan().toArray(), entries)
    assert.deepEqual(
      await mesh.client.scan({ reverse: true, limit: 4500 }).toArray(),
      entries.toReversed().slice(0, 4500)
    )
    await mesh.client.clear()
    assert.equal(await mesh.client.count(), 0)
  })
})
