import assert from 'node:assert/strict'
import fc from 'fast-check'
import { Degrees } from '../../../dist/layers/tables/plan/degrees.js'
import { hashOf } from '../../../dist/layers/tables/hash.js'
import { distribute, rebalance, rowsMoved } from '../../../dist/layers/tables/plan/distribute.js'
import { greedyBalance } from '../../../dist/layers/tables/plan/greedy-balance.js'
import { chooseShape, lowerBound, planJoin } from '../../../dist/layers/tables/plan/join-plan.js'
import { loadsIn } from '../../../dist/layers/tables/plan/pairs.js'
import { twoBalance } from '../../../dist/layers/tables/plan/two-balance.js'
import { vectorBalance } from '../../../dist/layers/tables/plan/vector-balance.js'
import { loadsOf } from '../../support/outcomes.js'
import { times } from '../../support/tables.js'

const sum = numbers => numbers.reduce((a, b) => a + b, 0)
const sizeList = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 1, max: 2000 })),
  { minLength: 1, maxLength: 80, size: 'max' }
)
const workerCount = fc.integer({ min: 1, max: 12 })
const countList = fc.array(fc.tuple(fc.nat(30), fc.nat(30), fc.integer({ min: 1, max: 200 })), {
  maxLength: 150,
  size: 'max'
})

function degreesFrom(counts, limit) {
  const degrees = new Degrees(limit)
  for (const [x, y, rows] of counts) degrees.add(hashOf(String(x)), hashOf(String(y)), rows)
  return degrees
}

describe('cells to workers (Hua and Lee)', () => {
  const nodes = [
    [58, 46, 13],
    [37, 28, 13, 3],
    [79, 31, 13, 7, 4],
    [64, 32, 11, 8]
  ]
  const sizes = nodes.flat()
  const hosts = nodes.flatMap((cells, node) => cells.map(() => node))

  it('ends the example of section 3.2 at 112, 114, 110 and 111 rows, with 45 moved', () => {
    const after = rebalance(sizes, hosts, 4)
    assert.deepEqual(loadsOf(sizes, after, 4), [112, 114, 110, 111])
    assert.deepEqual(
      loadsOf(
        sizes.map(() => 1),
        after,
        4
      ),
      [3, 7, 2, 4]
    )
    assert.deepEqual(
      sizes.filter((_, cell) => after[cell] !== hosts[cell]),
      [13, 13, 7, 4, 8]
    )
    assert.equal(rowsMoved(sizes, hosts, after), 45)
  })

  it('deals the largest cell left to the worker that has least', () => {
    assert.deepEqual(distribute([3, 9, 4, 5, 1], 2), [0, 0, 1, 1, 1])
  })

  it('moves nothing when the shares are even', () => {
    assert.deepEqual(rebalance([5, 3, 4, 4, 8], [0, 0, 1, 1, 2], 3), [0, 0, 1, 1, 2])
  })

  it('moves only the excess when one worker has nothing', () => {
    const equal = times(56, () => 10)
    const before = times(56, cell => cell % 7)
    const after = rebalance(equal, before, 8)
    assert.deepEqual(
      loadsOf(equal, after, 8),
      times(8, () => 70)
    )
    assert.equal(rowsMoved(equal, before, after), 70)
  })

  it('keeps every share within two cells of the mean, and never moves the largest cell', () => {
    fc.assert(
      fc.property(sizeList, workerCount, fc.infiniteStream(fc.nat(5)), (cells, workers, stream) => {
        const before = cells.map(() => stream.next().value % workers)
        const after = rebalance(cells, before, workers)
        const largest = Math.max(...cells)
        assert.ok(Math.max(...loadsOf(cells, after, workers)) <= sum(cells) / workers + 2 * largest)
        assert.ok(cells.some((size, cell) => size === largest && after[cell] === before[cell]))
      }),
      { numRuns: 500 }
    )
  })
})

describe('GreedyBalance (Koutris and Vadivelu)', () => {
  it('places every value, and holds the load to m/p + d (lemma 4.1)', () => {
    fc.assert(
      fc.property(sizeList, workerCount, (degrees, workers) => {
        const places = greedyBalance(degrees, workers)
        assert.equal(places.filter(place => place >= 0 && place < workers).length, degrees.length)
        assert.ok(
          Math.max(...loadsOf(degrees, places, workers)) <=
            sum(degrees) / workers + Math.max(...degrees)
        )
      }),
      { numRuns: 2000 }
    )
  })

  it('reaches m/p + d exactly', () => {
    assert.deepEqual(loadsOf([10, 10], greedyBalance([10, 10], 2), 2), [20, 0])
  })

  it('comes within 1/p of twice the lower bound on example 4.1, as any plan must', () => {
    for (const p of [2, 4, 8, 32]) {
      const m = 10 * p * p
      const degrees = [...times(p, () => m / p - m / p ** 2), m / p]
      const [greedy, best] = [greedyBalance, distribute].map(place =>
        Math.max(...loadsOf(degrees, place(degrees, p), p))
      )
      assert.equal(best, 2 * (m / p) * (1 - 1 / p))
      assert.ok(greedy >= best && greedy <= (2 * m) / p)
    }
  })
})

describe('joins in two dimensions (Koutris and Vadivelu)', () => {
  it('puts together the jobs that load different components', () => {
    const places = vectorBalance(
      [
        [9, 0],
        [9, 0],
        [0, 9],
        [0, 9]
      ],
      2
    )
    assert.notEqual(places[0], places[1])
    assert.notEqual(places[2], places[3])
  })

  it('takes each term of lemma 3.1 into the lower bound', () => {
    const bound = counts => lowerBound(degreesFrom(counts).pairs().pairs, [4, 2])
    assert.equal(bound(times(80, i => [i, i, 1])), 10)
    assert.equal(bound(times(80, i => [0, i, 1])), 40)
    assert.equal(bound(times(80, i => [i, 0, 1])), 20)
    assert.equal(bound([[0, 0, 80]]), 80)
  })

  it('spreads rows on a diagonal, which placing each axis alone leaves on a few workers', () => {
    const { pairs } = degreesFrom(times(1600, i => [i, i, 1])).pairs()
    const alone = [0, 1].map(() =>
      greedyBalance(
        times(1600, () => 1),
        4
      )
    )
    assert.ok(Math.max(...loadsIn(pairs, [4, 4], alone)) >= 400)
    assert.ok(Math.max(...loadsIn(pairs, [4, 4], twoBalance(pairs, [4, 4]))) <= 102)
  })

  it('keeps 2-Balance within a small factor of the lower bound, either way up', () => {
    fc.assert(
      fc.property(
        countList,
        fc.integer({ min: 1, max: 4 }),
        fc.integer({ min: 1, max: 4 }),
        (counts, ...shape) => {
          const { pairs } = degreesFrom(counts.map(([x, y]) => [x, y, 1])).pairs()
          assert.ok(
            Math.max(...loadsIn(pairs, shape, twoBalance(pairs, shape))) <=
              4 * lowerBound(pairs, shape)
          )
        }
      ),
      { numRuns: 300 }
    )
  })

  it('chooses the rectangle from the sizes and the degrees', () => {
    const spread = degreesFrom(times(8000, i => [i % 100, i % 97, 1])).pairs().pairs
    const oneValueOfX = degreesFrom(times(8000, i => [0, i % 97, 1])).pairs().pairs
    assert.deepEqual(chooseShape(spread, 16, [1000, 1000]), [4, 4])
    assert.deepEqual(chooseShape(spread, 16, [100_000, 10]), [16, 1])
    assert.deepEqual(chooseShape(oneValueOfX, 16, [1000, 1000]), [1, 16])
  })
})

describe('join plans', () => {
  it('place every row, never beat the lower bound, and by default are no worse than greedy', async () => {
    await fc.assert(
      fc.asyncProperty(
        countList,
        workerCount,
        fc.boolean(),
        async (counts, workers, twoColumns) => {
          const degrees = degreesFrom(counts.map(([x, y, rows]) => [x, twoColumns ? y : 0, rows]))
          const [balanced, greedy] = await Promise.all(
            ['balanced', 'greedy', 'hash'].map(async strategy => {
              const plan = await planJoin({
                strategy,
                workers,
                degrees,
                otherRows: twoColumns ? [500, 500] : [500]
              })
              assert.equal(plan.loads.length, workers)
              assert.equal(sum(plan.loads), sum(counts.map(count => count[2])))
              assert.ok(Math.max(...plan.loads) >= plan.lowerBound)
              return Math.max(...plan.loads)
            })
          )
          assert.ok(balanced <= greedy)
        }
      ),
      { numRuns: 300 }
    )
  })

  it('are the same however the rows were shared out for counting, also when values are grouped', async () => {
    await fc.assert(
      fc.asyncProperty(
        countList,
        fc.nat(150),
        fc.constantFrom(20, 1000),
        async (counts, cut, limit) => {
          const merged = new Degrees(limit)
          for (const part of [counts.slice(cut), counts.slice(0, cut).reverse()])
            merged.merge(degreesFrom(part, limit).report())
          const plan = degrees =>
            planJoin({ strategy: 'balanced', workers: 6, degrees, otherRows: [50, 50] })
          assert.deepEqual(await plan(merged), await plan(degreesFrom(counts, limit)))
        }
      ),
      { numRuns: 200 }
    )
  })

  it('stay even, from a bounded number of counts, when nearly every value is different', async () => {
    const degrees = degreesFrom([
      ...times(100_000, i => [i, i * 7, 1]),
      ...times(10_000, i => ['common', i, 1])
    ])
    assert.ok(degrees.report().counts.length / 3 <= 65_536)
    const { loads } = await planJoin({
      strategy: 'balanced',
      workers: 8,
      degrees,
      otherRows: [1000, 1000]
    })
    assert.ok(Math.max(...loads) <= (1.02 * 110_000) / 8, String(loads))
  })
})
