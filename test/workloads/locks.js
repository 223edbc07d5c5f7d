import assert from 'node:assert/strict'
import { attempt } from './history.js'

/** Callers that take turns at two locks. By their own signals, no two ever hold the same. */
export function locks({ random, sleep, onError }) {
  /** By name, the lock that was given last. */
  const latest = new Map()
  async function take(db, name, options) {
    const { result: lock } = await attempt(db.lock(name, options), onError)
    if (lock === undefined) return undefined
    const earlier = latest.get(name)
    // It may have been paused between getting the lock and being told so.
    if (lock.signal.aborted) return lock
    assert.ok(earlier?.signal.aborted ?? true, `Two callers hold the lock ${name}`)
    assert.ok(lock.token > (earlier?.token ?? 0), `The token of ${name} has not risen`)
    latest.set(name, lock)
    return lock
  }
  return {
    actors: 3,
    pauseMs: 50,
    setUp() {},
    async step(db) {
      const ttl = random.pick([300, 600, 4000])
      const timeout = random.pick([200, 5000, 5000])
      const lock = await take(db, random.pick(['one', 'one', 'two']), { ttl, timeout })
      if (lock !== undefined) await sleep(random.pick([20, 300, 3000]) * random())
      await lock?.release()
    },
    /** The places of callers that have died must go. */
    async check(db) {
      for (const name of ['one', 'two']) {
        const lock = await take(db, name, { timeout: 60_000 })
        assert.ok(lock !== undefined, `The lock ${name} is never free`)
        await lock.release()
      }
    },
    order: -1
  }
}
