import assert from 'node:assert/strict'
import { sourceOf } from '../../dist/core/client/snapshot/snapshots.js'
import { only } from '../../dist/model/keys/range.js'
import { timeOf } from '../../dist/model/keys/timed.js'
import { attempt, fromSnapshot } from './history.js'

/** The fastest clock in a simulation gains less than this. */
const RATE = 1.045
const HOUR = 3_600_000
const LETTERS = [...'aeimquz']
/** The shortest key is a commit's anchor, so with this one, those in other spans become intents. */
const farFrom = key => (key < 'm' ? 'z/y' : 'a/y')

/**
 * `ttl`, `expire`, `tx.increment` and `tryLock`. Each step has a key of its own, so it knows what
 * that must hold for as long as none of its writes has an unknown outcome.
 */
export function leases(stage) {
  const { random, now, sleep, onError } = stage
  /** Keys that have to go in the end. */
  const doomed = []
  let count = 0
  let holder
  const fresh = () => `${random.pick(LETTERS)}/lease/${count++}`
  /** Resolves to `{ result }`, or to nothing after a fault. */
  const sure = async promise => {
    const outcome = await attempt(promise, onError)
    return typeof outcome === 'object' ? outcome : undefined
  }

  function checkLeft(key, left, { ttl, start }) {
    const least = ttl - (now() - start) * RATE - 1
    const isRight = left === undefined ? least <= 0 : left >= least && left <= ttl + 2
    assert.ok(isRight, `${key} has ${left} ms left of ${ttl}, given at ${start}, at ${now()}`)
  }

  async function retime(db) {
    const key = fresh()
    const value = key.padEnd(random.pick([0, 0, 700]), '.')
    let time = { ttl: random.pick([150, 150, HOUR]), start: now() }
    if (!(await sure(db.put(key, value, { ttl: time.ttl })))) return
    for (let round = 0; round < 3; round++) {
      await sleep(random() * 200)
      const left = await sure(db.ttl(key))
      if (left) checkLeft(key, left.result, time)
      const next = { ttl: random.pick([150, 3000, HOUR, Infinity]), start: now() }
      const exists = await sure(db.expire(key, next.ttl))
      if (!exists) return
      if (!exists.result) return checkLeft(key, undefined, time)
      assert.ok(!left || left.result !== undefined, `expire has brought back ${key}`)
      time = next
      const read = await sure(db.get(key))
      if (read?.result !== undefined) assert.equal(read.result, value, `expire changed ${key}`)
      else if (read) checkLeft(key, undefined, time)
    }
    if (time.ttl <= 3000) doomed.push(key)
  }

  /** Many keys expire at once, so that the last count as gone before they are deleted. */
  async function tooLate(db) {
    const prefix = fresh()
    const writes = Array.from({ length: 24 }, (_, i) => ({
      type: 'put',
      key: `${prefix}/${i}`,
      value: ''
    }))
    if (!(await sure(db.batch(writes, { ttl: 100 })))) return
    const { key } = writes[9]
    for (let tries = 0; tries < 30; tries++, await sleep(10)) {
      const left = await sure(db.ttl(key))
      if (!left || left.result !== undefined) continue
      return assert.ok(
        !(await sure(db.expire(key, HOUR)))?.result,
        `expire has brought back ${key}`
      )
    }
  }

  const add = (db, key) =>
    db.transaction(tx => {
      tx.put(farFrom(key), '')
      return Promise.all([tx.increment(key, 1, { ttl: 150 }), tx.increment(key, 2)])
    })

  /** As an export reads it. */
  const leftInSnapshot = (db, key) =>
    fromSnapshot(stage, db, {}, async snapshot => {
      for await (const page of sourceOf(snapshot).pages(only(`k${key}`), false, 1, {}, true)) {
        if (page.values.length > 0) return timeOf(page.values[0])
      }
    })

  async function countUp(db) {
    const key = fresh()
    const time = { ttl: random.pick([HOUR, Infinity]), start: now() }
    if (!(await sure(db.put(key, '0', time.ttl === HOUR ? { ttl: HOUR } : {})))) return
    const mayLook = stage.hasSnapshots
    const look = async () => {
      await sleep(random() * 20)
      const left = await sure(leftInSnapshot(db, key))
      if (left) checkLeft(key, left.result, time)
    }
    const [sums] = await Promise.all([sure(add(db, key)), mayLook && look()])
    if (sums) assert.deepEqual(sums.result, [1, 3], `The increments of ${key} do not add up`)
    const left = await sure(db.ttl(key))
    if (left) checkLeft(key, left.result, time)
  }

  /** The key comes to be due while it is counted up. */
  async function countToTheEnd(db) {
    const key = fresh()
    doomed.push(key)
    for (const until = now() + 400; now() < until;) await sure(add(db, key))
  }

  async function tryLock(db) {
    const lock = (await sure(db.tryLock('lease', { ttl: random.pick([600, 4000]) })))?.result
    if (lock !== undefined && !lock.signal.aborted) {
      assert.ok(holder?.signal.aborted ?? true, 'Two callers hold the lock that they tried')
      assert.ok(lock.token > (holder?.token ?? 0), 'The token of a tried lock has not risen')
      holder = lock
      await sleep(random() * 1000)
    }
    await lock?.release()
  }

  return {
    actors: 4,
    pauseMs: 30,
    setUp() {},
    step: db =>
      random.pick([retime, retime, tooLate, countUp, countToTheEnd, tryLock, tryLock])(db),
    async check(db) {
      for (let waits = 0; ; waits++, await sleep(1000)) {
        const values = await db.getMany(doomed)
        const left = doomed.find((_, i) => values[i] !== undefined)
        const lock = left === undefined ? await db.tryLock('lease') : undefined
        if (lock !== undefined) return lock.release()
        assert.ok(waits < 30, left ? `${left} never expires` : 'The tried lock is never free')
      }
    },
    order: -1
  }
}
