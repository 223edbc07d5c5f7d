// What happens to the whole mesh at once: a snapshot, and a great many keys that expire.
import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, quantile, sustain, timed, valueOf } from '../bench/timing.js'
import { anyOf, entries, withMesh } from './mesh.js'
import { anonymousMB, diskMB, trackAnonymousMB } from './processes.js'

/**
 * The slowest of the writes that were under way during each snapshot, and during as long a time
 * between two snapshots.
 */
export function snapshot(count = 50) {
  const keys = 100_000
  return withMesh({ peers: 5 }, keys, async (cluster, db) => {
    const taker = await cluster.connect()
    const writes = []
    let isOver = false
    const writing = sustain(
      4,
      () => isOver,
      async () => {
        const start = performance.now()
        await db.put(keyOf(anyOf(keys)), valueOf(writes.length))
        writes.push({ start, end: performance.now() })
      }
    )
    const during = []
    const between = []
    // The first few warm the code up, and open the connections.
    for (let i = -10; i < count; i++) {
      const start = performance.now()
      const view = await taker.snapshot()
      const end = performance.now()
      await view.close()
      await sleep(300)
      if (i < 0) continue
      during.push({ start, end })
      between.push({ start: end + 150, end: 2 * end + 150 - start })
    }
    isOver = true
    await writing
    const slowestIn = ({ start, end }) =>
      writes
        .filter(write => write.start <= end && write.end >= start)
        .reduce((most, write) => Math.max(most, write.end - write.start), 0)
    const summary = all => ({
      p50: quantile(all, 0.5),
      p90: quantile(all, 0.9),
      most: quantile(all, 1)
    })
    return {
      snapshotMs: summary(during.map(({ start, end }) => end - start)),
      slowestWriteMs: {
        during: summary(during.map(slowestIn)),
        between: summary(between.map(slowestIn))
      }
    }
  })
}

/** Keys that all expire within a second, beside some that stay and are read and written. */
export function expiry(count = 1_000_000) {
  const lasting = 1000
  return withMesh({}, lasting, async (cluster, db) => {
    const pids = () => cluster.peers.map(peer => peer.pid)
    const disk = () => cluster.peers.reduce((sum, peer) => sum + diskMB(peer.dir), 0)
    // A first part of them tells how long it will take to load them all.
    const sample = entries(lasting, lasting + count / 5)
    const loadMs = 5 * (await timed(() => db.load(sample, { ttl: 3_600_000 })))
    // A ttl starts when its write is applied, so the deadlines differ by the time of a request.
    const dueAt = performance.now() + 5000 + 1.8 * loadMs
    let lateMs = 0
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
    const before = await db.settled()
    assert.equal(await db.count(), lasting + count, 'Keys have gone early, or loading was too slow')
    const result = {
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
    result.countMs = await timed(async () => assert.equal(await db.count(), lasting))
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
    await sleep(15_000)
    result.diskMB.push(disk())
    return {
      ...result,
      lastSeenAfterMs: lastSeenAt - dueAt,
      putMs: { p50, p99 },
      peersDown: troubles.size,
      layouts: after.epoch - before.epoch,
      shifts: after.moved.shifts - before.moved.shifts
    }
  })
}
