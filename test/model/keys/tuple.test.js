import assert from 'node:assert/strict'
import fc from 'fast-check'
import { compareKeys } from '../../../dist/model/keys/range.js'
import { decodeTuple, encodeTuple } from '../../../dist/model/keys/tuple.js'
import { compareTuples, ELEMENTS, startsWith, tuple } from '../../support/tuples.js'

const RUNS = { numRuns: 1000 }

function agreesOnOrderAndPrefix(a, b) {
  assert.equal(compareKeys(encodeTuple(a), encodeTuple(b)), compareTuples(a, b))
  assert.equal(encodeTuple(a).startsWith(encodeTuple(b)), startsWith(a, b))
}

describe('tuple keys', () => {
  it('decode to what was encoded', () => {
    fc.assert(
      fc.property(tuple, value => assert.deepEqual(decodeTuple(encodeTuple(value)), value)),
      RUNS
    )
  })

  for (const [type, element] of Object.entries(ELEMENTS)) {
    it(`sort by a ${type} element whatever follows it, and match it only whole`, () => {
      fc.assert(
        fc.property(element, element, tuple, (a, b, rest) =>
          agreesOnOrderAndPrefix([a, ...rest], [b])
        ),
        RUNS
      )
    })
  }

  it('sort element by element, across types and lengths', () => {
    fc.assert(
      fc.property(tuple, tuple, tuple, (shared, a, b) =>
        agreesOnOrderAndPrefix([...shared, ...a], [...shared, ...b])
      ),
      RUNS
    )
  })

  it('put the extremes of each type in the documented order', () => {
    const ascending = [
      false,
      true,
      -Infinity,
      -Number.MAX_VALUE,
      -1 - Number.EPSILON,
      -1,
      -Number.MIN_VALUE,
      0,
      Number.MIN_VALUE,
      1,
      1 + Number.EPSILON,
      Number.MAX_VALUE,
      Infinity,
      -(10n ** 9000n),
      -16n,
      -15n,
      0n,
      15n,
      16n,
      10n ** 9000n,
      new Date(-8.64e15),
      new Date(-1),
      new Date(0),
      new Date(8.64e15),
      '',
      '\0',
      'a',
      'a\0',
      '\uffff',
      '😀',
      Uint8Array.of(),
      Uint8Array.of(0),
      Uint8Array.of(0xff)
    ]
    assert.deepEqual(
      ascending
        .map(element => encodeTuple([element]))
        .reverse()
        .sort()
        .flatMap(decodeTuple),
      ascending
    )
  })

  it('treat -0 as 0', () => {
    assert.equal(encodeTuple([-0]), encodeTuple([0]))
  })

  it('keep the stored format', () => {
    assert.equal(
      encodeTuple([false, true, 1, -1, 255n, -1n, new Date(0), 'a\0', Uint8Array.of(1)]),
      '01N?|M@\x03P@ffO@\x03NR\0Sa\x01\x01\0X\x01\x02\0'
    )
  })

  it('use no byte above 0x7f for numbers, bigints and dates', () => {
    fc.assert(
      fc.property(
        ELEMENTS.number,
        ELEMENTS.bigint,
        ELEMENTS.date,
        (...value) => !/[\x80-\xff]/.test(encodeTuple(value))
      ),
      RUNS
    )
  })

  it('refuse what has no place in the order, and name it', () => {
    const refused = [
      [[NaN], /NaN/],
      [[new Date(NaN)], /invalid Date/],
      [[null], /null/],
      [new Array(1), /undefined/],
      [[['a']], /an array/],
      [[{}], /an object/],
      [['\ud800'], /surrogate/],
      ['a', /is an array.*a string/]
    ]
    for (const [value, message] of refused)
      assert.throws(() => encodeTuple(value), { code: 'INVALID_ARGUMENT', message })
  })

  it('refuse bytes that are not a tuple', () => {
    for (const bytes of [
      'city/Oslo',
      'Sunended',
      'N',
      'N\x01',
      'N\xfe',
      'N' + '\x01'.repeat(11) + '\0',
      'P?|',
      'P?|z'
    ]) {
      assert.throws(() => decodeTuple(bytes), { code: 'INVALID_ARGUMENT', message: /not a tuple/ })
    }
  })
})
