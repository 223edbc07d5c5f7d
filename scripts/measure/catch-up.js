// What a mirror sends and receives when it comes back, beside its first download. The bytes are
// those of the client's TCP connections, with their handshakes.
import assert from 'node:assert/strict'
import { mkdtempSync, rmSync } from 'node:fs'
import { subscribe } from 'node:diagnostics_channel'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import { connect } from 'rangemesh'
import { mirror } from 'rangemesh/mirror'
import { LOG_BYTES } from '../../dist/limits.js'
import { keyOf, timed, valueOf } from '../bench/timing.js'
import { entries, withMesh } from './mesh.js'

const sockets = []
subscribe('net.client.socket', ({ socket }) => sockets.push(socket))

/** Opens the mirror with a new client, as an application that starts does. */
async function visit(invite, store, keys) {
  const from = sockets.length
  const db = await connect(invite, { lazy: true })
  const copy = await mirror(db, { store })
  let [changes, mostHeap] = [0, 0]
  copy.addEventListener('change', () => changes++)
  const sampling = setInterval(
    () => (mostHeap = Math.max(mostHeap, process.memoryUsage().heapUsed)),
    50
  )
  const ms = await timed(() => copy.synced())
  clearInterval(sampling)
  const total = field => sockets.slice(from).reduce((sum, socket) => sum + socket[field], 0)
  const [received, sent] = [total('bytesRead'), total('bytesWritten')]
  assert.equal(await copy.count(), keys)
  await copy.close()
  await db.close()
  return { changes, received, sent, ms, 'most heap in MB': mostHeap / 1e6 }
}

/** Of every hundred keys, one is changed; or deleted, and another added. */
async function change(db, keys, round) {
  const some = Array.from({ length: keys / 100 }, (_, i) => 100 * i + round)
  const writesFor = (i, nth) =>
    nth % 10 === 0
      ? [
          { type: 'delete', key: keyOf(i) },
          { type: 'put', key: keyOf(keys + i), value: valueOf(i) }
        ]
      : [{ type: 'put', key: keyOf(i), value: valueOf(i + 1) }]
  await db.batch(some.flatMap(writesFor))
}

/** Puts and deletes long keys in every range, until no log reaches back. */
async function outrunLogs(db) {
  for (const { low } of (await db.status()).ranges) {
    const key = `${low ?? ''}!`.padEnd(4000, '.')
    const pair = [db.put.bind(db, key, ''), db.delete.bind(db, key)]
    for (let bytes = 0; bytes < 1.1 * LOG_BYTES; bytes += 200 * key.length) {
      await Promise.all(Array.from({ length: 200 }, (_, i) => pair[i % 2]()))
    }
  }
}

function catchUpWith(keys) {
  return withMesh({ peers: 3 }, 0, async (cluster, db) => {
    await db.load(entries(0, keys))
    await db.settled({ timeout: 600_000 })
    const dir = mkdtempSync(join(tmpdir(), 'rangemesh-measure-'))
    const store = new ClassicLevel(dir)
    try {
      const { invite } = cluster
      const first = await visit(invite, store, keys)
      const again = async round => {
        await change(db, keys, round)
        if (round === 2) await outrunLogs(db)
        const next = await visit(invite, store, keys)
        assert.equal(next.changes, Math.floor(keys / 100) + Math.ceil(keys / 1000))
        const both = ({ received, sent }) => received + sent
        return { ...next, '% of the first, both ways': (100 * both(next)) / both(first) }
      }
      return { keys, first, 'by the log': await again(1), 'by fingerprints': await again(2) }
    } finally {
      await store.close()
      rmSync(dir, { recursive: true })
    }
  })
}

export async function catchUp(keys) {
  if (keys !== undefined) return catchUpWith(keys)
  return [await catchUpWith(10_000), await catchUpWith(100_000)]
}
