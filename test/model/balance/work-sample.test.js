import assert from 'node:assert/strict'
import {
  MAX_SAMPLED_KEYS,
  WORK_MEMORY_MS,
  WorkSample
} from '../../../dist/model/balance/work-sample.js'
import { EVERYTHING } from '../../../dist/model/keys/range.js'
import { seededRandom } from '../../../dist/programs/simulator/seeded-random.js'

const END_MS = 6 * WORK_MEMORY_MS
const keyAt = share => share.toFixed(7)

function near(actual, expected, tolerance = 0.05) {
  assert.ok(
    Math.abs(actual - expected) <= tolerance * expected,
    `${actual} is not near ${expected}`
  )
}

function sampleOf(perSecond, keyOf) {
  const random = seededRandom(7)
  const sample = new WorkSample(seededRandom(8))
  for (let nth = 0; nth < (perSecond * END_MS) / 1000; nth++)
    sample.record([keyOf(random(), nth)], (nth * 1000) / perSecond)
  return sample
}

describe('a work sample', () => {
  it('knows the rate in any range, at a trickle and in a rush, from a bounded number of keys', () => {
    for (const perSecond of [200, 5000]) {
      const sample = sampleOf(perSecond, keyAt)
      near(sample.rate(EVERYTHING, END_MS), perSecond)
      near(sample.rate({ low: '0.25', high: '0.75' }, END_MS), perSecond / 2)
      assert.ok(sample.take(EVERYTHING, END_MS).length <= MAX_SAMPLED_KEYS)
    }
  })

  it('forgets a rush, and notices the trickle after it', () => {
    const sample = sampleOf(5000, keyAt)
    near(sample.rate(EVERYTHING, END_MS + WORK_MEMORY_MS), 5000 / Math.E)
    assert.equal(sample.rate(EVERYTHING, 1e9), 0)
    sample.record(['a'], 1e9)
    near(sample.rate(EVERYTHING, 1e9), 1000 / WORK_MEMORY_MS)
  })

  it('finds a hot key that comes in a fixed rhythm, and its place', () => {
    const sample = sampleOf(4000, (share, nth) => (nth % 4 === 0 ? '0.5' : keyAt(share)))
    near(sample.busyKeys(EVERYTHING, END_MS)[0].work, 1000)
    near(sample.busyKeys(EVERYTHING, END_MS)[0].below, 1500)
  })

  it('cuts where the traffic divides, from either side', () => {
    const sample = sampleOf(2000, share => keyAt(share / 10))
    near(parseFloat(sample.cut(EVERYTHING, 'low', 500, END_MS)), 0.025)
    near(parseFloat(sample.cut(EVERYTHING, 'high', 500, END_MS)), 0.075)
  })

  it('cuts neither through a hot key nor at the ends of the range', () => {
    const sample = sampleOf(100, () => 'hot')
    assert.equal(sample.cut(EVERYTHING, 'low', 40, END_MS), undefined)
    assert.equal(sample.cut(EVERYTHING, 'low', 60, END_MS), 'hot\x00')
    assert.equal(sample.cut({ low: 'hot', high: null }, 'high', 100, END_MS), undefined)
  })

  it('hands the work of a range to its new owner, whose clock differs', () => {
    const sample = sampleOf(1000, keyAt)
    const heir = new WorkSample(seededRandom(9))
    const before = sample.rate(EVERYTHING, END_MS)
    heir.add(sample.take({ low: '0.5', high: null }, END_MS), 5e8)
    near(heir.rate(EVERYTHING, 5e8), 500)
    near(heir.rate(EVERYTHING, 5e8) + sample.rate(EVERYTHING, END_MS), before, 1e-9)
  })
})
