import assert from 'node:assert/strict'
import { assertLinearizable, isLinearizable, record, simulate } from 'rangemesh/testing'
import { seededRandom } from '../../simulation/world.js'

/** The value after a call, and what the call gives. */
function perform({ type, value, expected, by }, held) {
  if (type === 'get') return [held, held]
  if (type === 'increment') return [String(Number(held ?? 0) + by), Number(held ?? 0) + by]
  if (type === 'compareAndSet') return held === expected ? [value, true] : [held, false]
  return [value, undefined]
}

/** The definition itself, with no short cuts. */
function someOrderWorks(left, held) {
  const mayGoFirst = first => {
    const [after, result] = perform(first, held)
    const seen = first.type === 'get' ? first.value : first.result
    if (first.end !== Infinity && result !== seen) return false
    return someOrderWorks(
      left.filter(other => other !== first),
      after
    )
  }
  return (
    left.every(({ end }) => end === Infinity) ||
    left.some(first => left.every(({ end }) => end >= first.start) && mayGoFirst(first))
  )
}

/** What four clients of a correct store would record. */
function correctHistory(random, { length, types, unknown, valueOf }) {
  const free = [0, 0, 0, 0]
  const history = Array.from({ length }, (_, nth) => {
    const type = random.pick(types)
    const start = free[nth % 4] + random.int(3)
    const end = (free[nth % 4] = start + random.int(12))
    const value = type === 'put' || type === 'compareAndSet' ? valueOf(nth) : undefined
    const call = { key: 'k', type, value, expected: valueOf(nth), by: 1, start, end }
    if (type === 'get' || !random.chance(unknown))
      return { ...call, at: random.between(start, end) }
    return { ...call, end: Infinity, at: start + random() * random.pick([40, 1e9]) }
  })
  let held
  for (const call of history.sort((a, b) => a.at - b.at)) {
    const [after, result] = perform(call, held)
    if (call.end !== Infinity) call[call.type === 'get' ? 'value' : 'result'] = result
    held = after
  }
  return history
}

const TYPES = ['get', 'get', 'put', 'delete', 'compareAndSet', 'compareAndSet', 'increment']

function callsAtFault(history) {
  try {
    assertLinearizable(history)
  } catch (error) {
    return error.calls ?? assert.fail(error)
  }
  return []
}

describe('isLinearizable', () => {
  it('agrees with trying every order, with conditions and unanswered calls', () => {
    const verdicts = { true: 0, false: 0 }
    for (let seed = 0; seed < 800; seed++) {
      const random = seededRandom(seed)
      const valueOf = () => String(random.int(3))
      const history = correctHistory(random, { length: 7, types: TYPES, unknown: 0.3, valueOf })
      for (const victim of [random.pick(history), random.pick(history), random.pick(history)]) {
        if (victim.type === 'get') victim.value = valueOf()
        if (typeof victim.result === 'boolean') victim.result = !victim.result
      }
      const expected = someOrderWorks(history, undefined)
      assert.equal(isLinearizable(history), expected, `seed ${seed}`)
      assert.equal(someOrderWorks(callsAtFault(history), undefined), expected, `seed ${seed}`)
      verdicts[expected]++
    }
    assert.ok(verdicts.true > 200 && verdicts.false > 200, JSON.stringify(verdicts))
  })

  for (const types of [['get', 'put'], ['get', 'increment'], TYPES]) {
    it(`shows a few of 1,000 calls (${[...new Set(types)].join(', ')}) for one stale read`, () => {
      const valueOf = nth => String(nth * 1e4)
      const history = correctHistory(seededRandom(1), {
        length: 1000,
        types,
        unknown: 0.02,
        valueOf
      })
      assert.ok(isLinearizable(JSON.parse(JSON.stringify(history))))
      const reads = history.filter(({ type, value }) => type === 'get' && value > 50)
      const stale = Object.assign(reads.at(-20), { value: reads[20].value })
      const calls = callsAtFault(history)
      assert.ok(calls.includes(stale) && calls.length <= 6, JSON.stringify(calls))
    })
  }

  it('refuses what is no history', () => {
    for (const wrong of [undefined, [null], [{ type: 'get', start: 2, end: 1 }]]) {
      assert.throws(() => isLinearizable(wrong), { code: 'INVALID_ARGUMENT' })
    }
    assert.throws(() => record(Promise.resolve(), []), { code: 'INVALID_ARGUMENT' })
  })
})

describe('record', () => {
  it('notes histories that hold under faults, whatever call writes', async () => {
    let unknown = 0
    await simulate({ seeds: 4, faults: true }, async world => {
      const history = []
      const [key, soon] = [['n', 1], { timeout: 300 }]
      const some = () => Math.floor(world.random() * 5)
      const calls = [
        space => space.get(key, soon),
        space => space.getMany([key], soon),
        space => space.put(key, some(), soon),
        space => space.put(key, some(), { ...soon, ttl: 20 }),
        space => space.delete(key, soon),
        space => space.increment(key, 1, soon),
        space => space.compareAndSet(key, some(), some(), soon),
        space =>
          space.batch(
            [
              { type: 'delete', key },
              { type: 'put', key, value: some() }
            ],
            soon
          ),
        space => space.load([{ key, value: some() }], soon),
        space => space.transaction(tx => tx.increment(key), soon),
        (space, db) => db.transaction(tx => tx.space(space).put(key, some()), soon),
        space => space.clear({}, soon)
      ]
      const act = async name => {
        const db = record(await world.connect(), history)
        const space = db.space(name, { keys: 'tuple', values: 'json' })
        for (let i = 0; i < 40; i++) {
          const call = calls[Math.floor(world.random() ** 2 * calls.length)]
          await call(space, db).catch(error => assert.match(error.code, /UNAV|UNKNOWN|CONFLICT/))
        }
      }
      await Promise.all(['a', 'a', 'a', 'b'].map(act))
      unknown += history.filter(call => call.type === 'put' && call.end === Infinity).length
      assertLinearizable(history)
    })
    assert.ok(unknown > 0)
  })

  it('shows the calls that a write behind its back leaves unexplained', () =>
    simulate({ peers: 1 }, async world => {
      const [real, history] = [await world.connect(), []]
      const db = record(real, history)
      await db.put('other', 'x')
      await db.put('k', 'old')
      await db.get('k')
      await assert.rejects(db.increment('k'), { code: 'INVALID_ARGUMENT' })
      await db.put('k', 'new')
      assert.deepEqual(
        history.map(call => call.type),
        ['put', 'put', 'get', 'put']
      )
      assert.equal(isLinearizable(history), true)
      await real.put('k', 'old')
      await db.get('k')
      assert.equal(isLinearizable(history), false)
      assert.throws(() => assertLinearizable(history), {
        message: /these:\n.*put\("k", "old"\)\n.*put\("k", "new"\)\n.*get\("k"\) gave "old"$/
      })
    }))
})
