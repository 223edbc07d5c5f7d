import assert from 'node:assert/strict'
import { seededRandom } from '../simulation/world.js'
import { findUnorderable } from './serial-order.js'

const op = (start, end, reads, writes = {}) => ({ start, end, reads, writes })
const isSerial = (...operations) => findUnorderable(operations) === undefined

/** Tries every order, with and without each open operation. */
function hasOrder(left, values = { x: null, y: null }) {
  if (left.every(({ end }) => end === Infinity)) return true
  return left.some(
    next =>
      left.every(other => other.end >= next.start) &&
      Object.entries(next.reads).every(([key, value]) => values[key] === value) &&
      hasOrder(
        left.filter(other => other !== next),
        { ...values, ...next.writes }
      )
  )
}

/** A serial run with blurred times, in which a read now and then sees an earlier state. */
function randomHistory(random) {
  const states = [{ x: null, y: null }]
  const some = value => {
    return Object.fromEntries(['x', 'y'].filter(() => random.chance(0.5)).map(k => [k, value(k)]))
  }
  return Array.from({ length: 7 }, (_, at) => {
    const reads = some(key => (random.chance(0.2) ? random.pick(states) : states.at(-1))[key])
    const writes = some(key => (random.chance(0.4) ? null : key + at))
    states.push({ ...states.at(-1), ...writes })
    const isOpen =
      random.chance(0.2) && Object.keys(reads).length === 0 && Object.keys(writes).length === 1
    return op(at - 3 * random(), isOpen ? Infinity : at + 3 * random(), reads, writes)
  })
}

describe('the search for a serial order', () => {
  it('finds a phantom', () => {
    const empty = { x: null, y: null }
    assert.ok(!isSerial(op(0, 5, empty, { x: 'a' }), op(0, 5, empty, { y: 'b' })))
  })

  it('finds a plain write that a transaction lost', () => {
    const start = [op(0, 1, {}, { x: 'a' }), op(2, 6, { x: 'a' }, { x: 'b' })]
    assert.ok(isSerial(...start, op(3, 4, {}, { x: 'c' }), op(7, 8, { x: 'c' })))
    assert.ok(!isSerial(...start, op(3, 4, {}, { x: 'c' }), op(7, 8, { x: 'b' })))
  })

  it('takes an open batch whole or not at all', () => {
    const batch = op(0, Infinity, {}, { x: 'a', y: 'b' })
    assert.ok(isSerial(batch, op(1, 2, { y: null }), op(3, 4, { x: 'a' })))
    assert.ok(!isSerial(batch, op(1, 2, { x: 'a' }), op(3, 4, { y: null })))
  })

  it('lets an open delete happen once', () => {
    const once = [op(0, Infinity, {}, { x: null }), op(1, 2, {}, { x: 'a' }), op(3, 4, { x: null })]
    assert.ok(isSerial(...once))
    assert.ok(!isSerial(...once, op(5, 6, {}, { x: 'b' }), op(7, 8, { x: null })))
  })

  it('agrees with trying every order', () => {
    const random = seededRandom(1)
    const verdicts = Array.from({ length: 2000 }, () => {
      const history = randomHistory(random)
      const verdict = hasOrder(history)
      assert.equal(isSerial(...history), verdict, JSON.stringify(history))
      return verdict
    })
    assert.equal(new Set(verdicts).size, 2)
  })
})
