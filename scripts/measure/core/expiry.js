import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, quantile, sustain, timed, valueOf } from '../../bench/timing.js'
import { anyOf, entries, withMesh } from '../mesh.js'
import { anonymousMB, diskMB, trackAnonymousMB } from '../processes.js'

async function countMs(db, expected, rounds = 3) {
  const count = async () =>
    assert.equal(
      await db.count(),
      expected,
      'Keys have gone early or late, or loading was too slow'
    )
  const times = []
  while (times.length < rounds) times.push(await timed(count))
  return quantile(times, 0.5)
}

/** Keys that all expire within a second, beside some that stay and are read and written. */
export async function expiry(scale) {
  const [count, lasting] = [1000 * Math.ceil(300 * scale), 1000]
  const plainCountMs = await withMesh({}, lasting + count, (_, db) => countMs(db, lasting + count))
  return withMesh({}, lasting, async (cluster, db) => {
    const pids = () => cluster.peers.map(peer => peer.pid)
    const disk = () => cluster.peers.reduce((sum, peer) => sum + diskMB(peer.dir), 0)
    // A first part of them tells how long it will take to load them all.
    const sample = entries(lasting, lasting + count / 5)
    const expectedMs = 5 * (await timed(() => db.load(sample, { ttl: 3_600_000 })))
    // A ttl starts when its write is applied, so the deadlines differ by the time of a request.
    const dueAt = performance.now() + 5000 + 1.8 * expectedMs
    let lateMs = 0
    const startedAt = performance.now()
    await Promise.all(
      [0, 1, 2, 3].map(async lane => {
        for (let from = lane * 1000; from < count; from += 4000) {
          const some = entries(lasting + from, lasting + Math.min(count, from + 1000))
          const ttl = dueAt - performance.now()
          assert.ok(ttl > 0, 'Loading has become slower than it was at first')
          lateMs = Math.max(lateMs, await timed(() => db.load(some, { ttl })))
        }
      })
    )
    const loadMs = performance.now() - startedAt
    const before = await db.settled()
    const beforeDueMs = await countMs(db, lasting + count)
    const result = {
      loadMs,
      deadlinesWithinMs: lateMs,
      diskMB: [disk()],
      memoryMB: [pids().map(anonymousMB)]
    }
    await sleep(dueAt - performance.now() - 1000)
    const stopTracking = trackAnonymousMB(pids)
    let isOver = false
    let lastSeenAt = 0
    const probing = sustain(
      1,
      () => isOver,
      async () => {
        const askedAt = performance.now()
        const values = await db.getMany(
          Array.from({ length: 50 }, () => keyOf(lasting + anyOf(count)))
        )
        if (values.some(value => value !== undefined)) lastSeenAt = askedAt
        else assert.ok(performance.now() >= dueAt)
        await sleep(10)
      }
    )
    const writing = sustain(
      4,
      () => isOver,
      () => db.put(keyOf(anyOf(lasting)), valueOf(0))
    )
    await sleep(dueAt + lateMs + 1000 - performance.now())
    const onceDueMs = await countMs(db, lasting, 1)
    const troubles = new Set()
    for (let stored = count; stored > lasting; await sleep(200)) {
      const { peers } = await db.status()
      for (const { name, state } of peers) if (state !== 'up') troubles.add(name)
      stored = peers.reduce((sum, peer) => sum + peer.keys, 0)
    }
    result.deletedAfterMs = performance.now() - dueAt
    isOver = true
    await probing
    const { p50, p99 } = await writing
    result.memoryMB.push(stopTracking())
    const after = await db.settled()
    await sleep(15_000 * Math.min(1, scale))
    result.diskMB.push(disk())
    return {
      'deleting ÷ loading, in time': result.deletedAfterMs / loadMs,
      'count ÷ count without expiry, in time': {
        beforeDue: beforeDueMs / plainCountMs,
        onceDue: onceDueMs / plainCountMs
      },
      countMs: { withoutExpiry: plainCountMs, beforeDue: beforeDueMs, onceDue: onceDueMs },
      ...result,
      lastSeenAfterMs: lastSeenAt - dueAt,
      putMs: { p50, p99 },
      peersDown: troubles.size,
      layouts: after.epoch - before.epoch,
      shifts: after.moved.shifts - before.moved.shifts
    }
  })
}
