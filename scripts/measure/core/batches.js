// Atomic batches that are too large for one request.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { keyOf, timed, valueOf } from '../../bench/timing.js'
import { compare } from '../compare.js'
import { anyOf, outcomeOf, withMesh } from '../mesh.js'
import { THIN } from '../uneven/thin-links.js'

function randomPuts(count, bytes, from = 0) {
  return Array.from({ length: Math.ceil(count) }, (_, i) => {
    return {
      type: 'put',
      key: keyOf(from + i),
      value: randomBytes(0.75 * bytes).toString('base64')
    }
  })
}

async function besideLoad(puts) {
  const entries = puts.map(({ key, value }) => ({ key, value }))
  const results = await compare({ load: db => db.load(entries), batch: db => db.batch(puts) })
  return { 'batch ÷ load, in time': results.batch.ratio, ...results }
}

/** 64 MiB, as the most writes that a batch may have, and as the largest. */
export async function batches(scale) {
  return {
    small: await besideLoad(randomPuts(250_000 * scale, 256)),
    large: await besideLoad(randomPuts(63 * scale, 2 ** 20))
  }
}

/** 4 MB across all ranges over thin uplinks, while another client makes small writes. */
export function thinBatch(scale) {
  return withMesh({ peers: 3 }, THIN.keys, async (cluster, db) => {
    const other = await cluster.connect()
    await other.count()
    for (const peer of cluster.peers) await peer.degrade(THIN.link)
    const puts = randomPuts(4000 * scale, 1000, THIN.keys)
    const small = { writes: 0, failed: 0, 'longest, s': 0 }
    let isOver = false
    const writing = (async () => {
      for (; !isOver; await sleep(100)) {
        const ms = await timed(async () => {
          const outcome = await outcomeOf(other.put(keyOf(anyOf(THIN.keys)), valueOf(0)))
          if (outcome !== 'done') small.failed++
        })
        small.writes++
        small['longest, s'] = Math.max(small['longest, s'], ms / 1000)
      }
    })()
    const startedAt = performance.now()
    const outcome = await outcomeOf(db.batch(puts))
    const seconds = (performance.now() - startedAt) / 1000
    isOver = true
    await writing
    for (const peer of cluster.peers) await peer.degrade({})
    if (outcome === 'done') assert.equal(await db.count(), THIN.keys + puts.length)
    // Each value leaves its owner twice.
    const leastSeconds = (2 * puts.length * 1000) / (3 * THIN.link.bytesPerSecond)
    return { outcome, seconds, 'time ÷ what the links allow': seconds / leastSeconds, small }
  })
}
