// What blobs cost beside plain values, and constraints beside none.
import { randomBytes } from 'node:crypto'
import { blobs } from 'rangemesh/blobs'
import { facts } from 'rangemesh/facts'
import { keyOf } from '../bench/timing.js'
import { withMesh } from './mesh.js'
import { anonymousMB, trackAnonymousMB } from './processes.js'

const MiB = 2 ** 20
const AT_ONCE = 8

async function seconds(work) {
  const start = performance.now()
  await work()
  return (performance.now() - start) / 1000
}

async function inParallel(count, work, lanes = AT_ONCE) {
  let next = 0
  const lane = async () => {
    while (next < count) await work(next++)
  }
  await Promise.all(Array.from({ length: lanes }, lane))
}

/** Each on a new mesh of three. The blob goes first, while this process is still small. */
export async function blobRate(mebibytes = 1024) {
  const chunk = randomBytes(MiB)
  const rates = (put, get) =>
    withMesh({ peers: 3 }, 0, async (_, db) => {
      const before = anonymousMB(process.pid)
      const peak = trackAnonymousMB(() => [process.pid])
      const inMiBps = mebibytes / (await seconds(() => put(db)))
      await db.settled({ timeout: 600_000 })
      const outMiBps = mebibytes / (await seconds(() => get(db)))
      return { inMiBps, outMiBps, extraMB: peak()[0] - before }
    })
  async function* source() {
    for (let i = 0; i < mebibytes; i++) yield chunk
  }
  const blob = await rates(
    db => blobs(db, 'files').put('k', source()),
    async db => (await blobs(db, 'files').get('k')).stream().pipeTo(new WritableStream())
  )
  const values = db => db.space('values', { values: 'bytes' })
  const plain = await rates(
    db => inParallel(mebibytes, i => values(db).put(keyOf(i), chunk)),
    db => inParallel(mebibytes, i => values(db).get(keyOf(i)))
  )
  const ratios = { in: blob.inMiBps / plain.inMiBps, out: blob.outMiBps / plain.outMiBps }
  return { blob, plain, ratios }
}

/** Makes `count` calls of each kind, in turns, and gives what one call costs. */
async function costs(db, count, calls) {
  const totals = Object.fromEntries(Object.keys(calls).map(name => [name, { ms: 0, requests: 0 }]))
  for (let first = 0; first < count; first += 50) {
    for (const [name, call] of Object.entries(calls)) {
      const before = db.stats.requests
      totals[name].ms +=
        (1000 * (await seconds(() => inParallel(50, i => call(first + i), 1)))) / count
      totals[name].requests += (db.stats.requests - before) / count
    }
  }
  return totals
}

export function smallBlobs(count = 1000) {
  const bytes = randomBytes(10_000)
  return withMesh({ peers: 3 }, 0, (_, db) => {
    const [values, files] = [db.space('values', { values: 'bytes' }), blobs(db, 'files')]
    return costs(db, count, {
      put: i => values.put(keyOf(i), bytes),
      blob: i => files.put(keyOf(i), bytes)
    })
  })
}

const BARCODE = { type: 'string', single: true, unique: true, requiredFor: 'ITEM' }

function addItem(tx, barcode) {
  const item = tx.create('ITEM')
  tx.add(item, 'BARCODE', barcode)
  return item
}

export function constrainedWrites(count = 1000) {
  return withMesh({ peers: 3 }, 0, async (_, db) => {
    const [free, bound] = ['free', 'bound'].map(name => facts(db, name))
    await bound.write(tx => tx.constrain('BARCODE', BARCODE))
    return await costs(db, count, {
      free: i => free.write(tx => addItem(tx, keyOf(i))),
      constrained: i => bound.write(tx => addItem(tx, keyOf(i)))
    })
  })
}

/** Adds a constraint to so many facts, two for each object, while another client writes. */
export function addConstraint(count = 1_000_000) {
  return withMesh({ peers: 3 }, 0, async (cluster, db) => {
    const fill = round => tx => {
      for (let i = 0; i < 500; i++) addItem(tx, keyOf(500 * round + i))
    }
    await inParallel(count / 1000, round => facts(db, 'shop').write(fill(round)), 4)
    const other = facts(await cluster.connect(), 'shop')
    const meanwhile = { writes: 0, slowestMs: 0 }
    let isAdded = false
    const write = () => other.write(tx => addItem(tx, `new ${meanwhile.writes++}`))
    const writing = (async () => {
      while (!isAdded)
        meanwhile.slowestMs = Math.max(meanwhile.slowestMs, 1000 * (await seconds(write)))
    })()
    const took = await seconds(() =>
      facts(db, 'shop').write(tx => tx.constrain('BARCODE', BARCODE))
    )
    isAdded = true
    await writing
    return { seconds: took, meanwhile }
  })
}
