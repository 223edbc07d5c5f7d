import assert from 'node:assert/strict'
import fc from 'fast-check'
import { Draft } from '../../../dist/model/balance/draft.js'
import { sum } from '../../../dist/model/balance/loads.js'
import { POLICIES } from '../../../dist/model/balance/policies.js'
import { Population } from '../../../dist/programs/simulator/population.js'
import { seededRandom } from '../../../dist/programs/simulator/seeded-random.js'
import { ModelMesh } from '../../support/model-mesh.js'

const RUNS = { seed: Number(process.env.SEED ?? 1), numRuns: Number(process.env.RUNS ?? 6) }

const goalFor = epsilon => ({ epsilon, slack: 0, replicas: 1, handover: 20 })

function rebalance(population, policy, goal) {
  const moves = POLICIES[policy](population.loads, goal).settle()
  if (moves.length > 0) population.apply(moves)
  return {
    moved: sum(moves.map(move => move.amount ?? 0)),
    reorders: moves.filter(move => move.type === 'reorder').length
  }
}

/** The paper's definitions, written out apart from the policy's own. */
function assertInvariants(loads, epsilon) {
  const delta = Math.cbrt(1 + epsilon)
  const reach = Math.ceil(2 / (delta - 1) + 1)
  const levels = loads.map(load => Math.floor(Math.log(load) / Math.log(delta) + 1e-10))
  const bottom = Math.min(...levels)
  if (Math.max(...levels) - bottom > 2) assert.fail(`invariant 1: ${levels}`)
  levels.forEach((level, at) => {
    if (
      level === bottom + 2 &&
      levels.slice(Math.max(0, at - reach), at + reach + 1).includes(bottom)
    )
      assert.fail(`invariant 2: ${levels}`)
  })
}

describe('Babcock and Ganesan', () => {
  describe('100 partitions of 10 keys, after the first two lose 5 each and the last gains 10', () => {
    const loads = [5, 5, ...Array(97).fill(10), 20]
    const exactly = { ...goalFor(0.01), handover: 0 }

    it('are evened out by SHIFT alone in 985 moves', () => {
      assert.equal(new Draft(loads, exactly).spread().cost(), 985)
    })

    it('are evened out in 15 moves with one REORDER, which thrifty finds', () => {
      const population = new Population(loads)
      assert.deepEqual(rebalance(population, 'thrifty', exactly), { moved: 15, reorders: 1 })
      assert.deepEqual(population.loads, Array(100).fill(10))
    })
  })

  describe('levels, at ε = 1 (level 30 starts at 1,024 keys; a neighbourhood is 9 peers on each side)', () => {
    it('passes one key to the nearest peer with room', () => {
      const population = new Population([1000, 1000, 1290, 1290, 1291])
      assert.deepEqual(rebalance(population, 'levels', goalFor(1)), { moved: 3, reorders: 0 })
      assert.deepEqual(population.loads, [1000, 1001, 1290, 1290, 1290])
    })

    for (const [change, loads] of [
      [
        'an insertion',
        [...Array(20).fill(900), ...Array(20).fill(1200), ...Array(19).fill(1625), 1626]
      ],
      [
        'a deletion',
        [812, ...Array(19).fill(813), ...Array(20).fill(1200), ...Array(20).fill(1500)]
      ]
    ]) {
      it(`reorders after ${change} that the extended neighbourhood cannot absorb`, () => {
        const population = new Population(loads)
        assert.equal(rebalance(population, 'levels', goalFor(1)).reorders, 1)
        assertInvariants(population.loads, 1)
      })
    }
  })

  const bursts = fc.array(
    fc.record({
      place: fc.constantFrom(0, 0.3, 0.5, 1),
      change: fc.constantFrom(1, -1),
      length: fc.integer({ min: 200, max: 2500 })
    }),
    { minLength: 2, maxLength: 4 }
  )
  for (const policy of Object.keys(POLICIES)) {
    for (const epsilon of [0.1, 0.25, 1, 3]) {
      it(`${policy} keeps ${policy === 'levels' ? 'both invariants and ' : ''}the bound after every operation at ε = ${epsilon}`, () => {
        fc.assert(
          fc.property(fc.constantFrom(2, 7, 40, 70), bursts, (peers, bursts) => {
            const population = new Population(Array(peers).fill(200))
            const { loads } = population
            for (const { place, change, length } of bursts) {
              for (let left = length; left > 0 && population.total + change > 100 * peers; left--) {
                population.change(Math.round(place * (peers - 1)), change)
                rebalance(population, policy, goalFor(epsilon))
                if (Math.max(...loads) > (1 + epsilon) * Math.min(...loads))
                  assert.fail(`the bound: ${loads}`)
                if (policy === 'levels') assertInvariants(loads, epsilon)
              }
            }
            assert.equal(sum(loads), population.total)
          }),
          RUNS
        )
      })
    }
  }
})

describe('Krishna and Johnson: 10,500 keys on 8 peers, 40% of all but the first 500 in 70000 to 80000', () => {
  function experiment(seed, balancing) {
    const random = seededRandom(seed)
    const mesh = new ModelMesh(
      Array.from({ length: 8 }, () => []),
      { epsilon: 0.08, slack: 0, replicas: 1 }
    )
    for (let inserted = 0; inserted < 10_500; inserted++) {
      const key =
        inserted >= 500 && random() < 0.4 ? 70_000 + random() * 10_000 : random() * 2 ** 31
      const { owned } = mesh.peers.findLast(({ owned }, at) => at === 0 || owned[0]?.key <= key)
      owned.splice(owned.findLastIndex(entry => entry.key < key) + 1, 0, { key, bytes: 1, work: 0 })
      if (inserted % 100 === 99 && (balancing || inserted < 500)) mesh.settle()
    }
    const loads = mesh.loads()
    const mean = sum(loads) / 8
    return {
      variation: Math.sqrt(sum(loads.map(load => (load - mean) ** 2)) / 7) / mean,
      movesPerKey: mesh.moved.keys / 10_500
    }
  }

  it('vary by about 1.13 of the mean without balancing', () => {
    const { variation } = experiment(1, false)
    assert.ok(Math.abs(variation - 1.13) < 0.1, String(variation))
  })

  it('vary by at most 0.03 with it, for under 0.3 moves a key', () => {
    const { variation, movesPerKey } = experiment(1, true)
    assert.ok(variation <= 0.03 && movesPerKey < 0.3, `${variation}, ${movesPerKey}`)
  })
})
