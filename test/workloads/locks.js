import assert from 'node:assert/strict'
import { internalsOf } from '../../dist/core/client/internals.js'
import { restoreEntries } from '../../dist/core/client/lock/restore.js'
import { attempt } from './history.js'

/** The keys of all locks, as an export has them whose holders and waiters had `ttl` left. */
export async function exportLocks(db, ttl = 1) {
  const prefix = Buffer.from('srangemesh/locks\0')
  const entries = await internalsOf(db).raw.scan({ prefix }).toArray()
  return entries.map(entry => (entry.key.at(-1) === 0 ? entry : { ...entry, ttl }))
}

function unlessGuest(error) {
  if (error.code !== 'FORBIDDEN') throw error
}

/**
 * Callers that take turns at two locks, and now and then restore an earlier state of them. By their
 * own signals, no two ever hold the same.
 */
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
  let exported
  async function exportOrRestore(db) {
    if (exported?.length > 0) await attempt(restoreEntries(db, exported), onError)
    else exported = (await attempt(exportLocks(db), onError)).result
  }
  return {
    actors: 3,
    pauseMs: 50,
    setUp() {},
    async step(db) {
      if (random.chance(0.1)) await exportOrRestore(db).catch(unlessGuest)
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
