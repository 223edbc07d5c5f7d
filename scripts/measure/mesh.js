import assert from 'node:assert/strict'
import { startCluster } from 'rangemesh/testing'
import { keyOf, valueOf } from '../bench/timing.js'

export function* entries(from, to) {
  for (let i = from; i < to; i++) yield { key: keyOf(i), value: valueOf(i) }
}

/** Runs `work` on a settled mesh of real processes that holds `keys` keys. */
export async function withMesh(options, keys, work) {
  const cluster = await startCluster(options)
  try {
    const db = await cluster.connect()
    await db.load(entries(0, keys))
    await db.settled()
    return await work(cluster, db)
  } finally {
    await cluster.stop()
  }
}

/** Until the peer is back in the mesh, and all is settled again. */
export async function rejoin(peer, db) {
  await peer.restart()
  await db.settled()
}

export const anyOf = count => Math.floor(Math.random() * count)

/** `done`, or the code of the error. */
export const outcomeOf = call =>
  call.then(
    () => 'done',
    error => error.code ?? Promise.reject(error)
  )

/** Reads and writes keys in every range. */
export async function touchAll(db) {
  const some = [...entries(0, 200)]
  const [values] = await Promise.all([db.getMany(some.map(entry => entry.key)), db.load(some)])
  assert.deepEqual(
    values,
    some.map(entry => entry.value)
  )
}
