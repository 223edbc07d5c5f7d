import assert from 'node:assert/strict'
import fc from 'fast-check'
import { IntervalTree } from '../../../dist/model/keys/interval-tree.js'
import { contains } from '../../../dist/model/keys/range.js'

const key = fc.string({ unit: fc.constantFrom('a', 'b', 'c'), maxLength: 3 })
const range = fc.record({ low: key, high: fc.option(key), isRemoved: fc.boolean() })

describe('an interval tree', () => {
  it('finds just the ranges that hold a key', () => {
    const property = fc.property(fc.array(range, { maxLength: 80 }), key, (ranges, key) => {
      const tree = new IntervalTree()
      const removers = ranges.map((range, i) => tree.add(range, i))
      for (const [i, { isRemoved }] of ranges.entries()) if (isRemoved) removers[i]()
      const expected = ranges.flatMap((it, i) => (!it.isRemoved && contains(it, key) ? i : []))
      assert.deepEqual(
        tree.at(key).sort((a, b) => a - b),
        expected
      )
    })
    fc.assert(property, { seed: 1, numRuns: 300 })
  })

  it('stays shallow when the ranges come in order', () => {
    const tree = new IntervalTree()
    const keyOf = i => String(i).padStart(6, '0')
    for (let i = 0; i < 50_000; i++) tree.add({ low: keyOf(i), high: keyOf(i + 1) }, i)
    assert.deepEqual(tree.at(keyOf(49_999)), [49_999])
  })
})
