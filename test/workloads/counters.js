import assert from 'node:assert/strict'
import { attempt, spread } from './history.js'
import { mirror } from './mirror.js'

/**
 * Numbers that `increment`, `compareAndSet` and transactions all raise by one. Each that succeeds
 * has a sum of its own, and a mirror sees every one.
 */
export function counters(stage) {
  const { random, now, onError } = stage
  const keys = spread('counter', 3)
  /** Those that have raised their key, or may have. */
  const calls = new Set()
  const sums = new Set()
  const highests = new Map()
  const highest = key => highests.get(key) ?? 0

  async function raise(key, run) {
    const call = { key }
    const least = highest(key)
    calls.add(call)
    const outcome = await attempt(run(), onError)
    if (outcome === 'failed' || outcome.result === false) calls.delete(call)
    if (typeof outcome.result !== 'number') return
    assert.ok(
      outcome.result > least,
      `${key} was ${least}, and later ${outcome.result}, at ${now()}`
    )
    assert.ok(!sums.has(key + outcome.result), `Two calls raised ${key} to ${outcome.result}`)
    sums.add(key + outcome.result)
    highests.set(key, Math.max(highest(key), outcome.result))
  }

  const increment = (db, key, options) => raise(key, () => db.increment(key, 1, options))

  /** One that compares with a sum which is yet to come must not succeed when it arrives again. */
  async function compareAndSet(db, key, options) {
    const old = highest(key) + random.pick([0, 0, 0, 1, 2])
    const run = () => db.compareAndSet(key, old === 0 ? undefined : `${old}`, `${old + 1}`, options)
    await raise(key, async () => (await run()) && old + 1)
  }

  const transaction = (db, key, options) =>
    raise(key, () =>
      db.transaction(async tx => {
        const sum = Number((await tx.get(key)) ?? 0) + 1
        tx.put(key, String(sum))
        // Far away, so that one of the two becomes an intent.
        tx.put(random.pick(['a/tally', 'z/tally']), '')
        return sum
      }, options)
    )

  async function follow(db) {
    const before = keys.map(highest)
    const initial = await mirror(stage, db, {}, ({ key, value }, earlier) => {
      const isNext = earlier === undefined || Number(value) === Number(earlier.value) + 1
      assert.ok(
        isNext || !keys.includes(key),
        `A mirror saw ${key} go from ${earlier?.value} to ${value}`
      )
    })
    for (const [i, key] of initial ? keys.entries() : []) {
      assert.ok(
        Number(initial.get(key)?.value ?? 0) >= before[i],
        `A mirror began with an old ${key}`
      )
    }
  }

  return {
    actors: 3,
    pauseMs: 100,
    setUp() {},
    async step(db) {
      if (stage.isWatched !== false && random.chance(0.08)) return follow(db)
      const options = { timeout: random.pick([300, 10_000, 10_000, 10_000]) }
      const call = () => {
        const kind = random.pick([
          increment,
          increment,
          increment,
          compareAndSet,
          compareAndSet,
          transaction
        ])
        return kind(db, random.pick(keys), options)
      }
      await Promise.all(Array.from({ length: 1 + random.int(3) }, call))
    },
    async check(db) {
      for (const key of keys) {
        const value = Number((await db.get(key)) ?? 0)
        const most = [...calls].filter(call => call.key === key).length
        assert.ok(value >= highest(key), `${key} has gone back to ${value}`)
        assert.ok(value <= most, `${key} is ${value} after at most ${most} calls`)
      }
    }
  }
}
