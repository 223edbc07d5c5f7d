import assert from 'node:assert/strict'
import { Shelf } from '../../dist/layers/blobs/shelf.js'
import { Store } from '../../dist/layers/blobs/store.js'
import { sweep } from '../../dist/layers/blobs/sweep.js'
import { blobsSpace } from '../../dist/model/keys/spaces.js'
import { attempt, History } from './history.js'

export const PART_SIZE = 32

/** Its length, up to five parts, and every byte tell which version it is. */
export const contentOf = version => Buffer.from(`${version};`.repeat(1 + ((version * 7) % 40)))

/** Resolves to the version. */
export async function readWhole(blob) {
  const text = Buffer.from(await blob.bytes()).toString()
  const version = parseInt(text)
  assert.equal(text, contentOf(version).toString(), 'A blob is torn')
  return version
}

/** As if their time had passed. Only those of abandoned uploads are needed to leave no part. */
async function endLeases(shelf, isDue) {
  const entries = await shelf.notes.scan(shelf.keys.notes('')).toArray()
  for (const { key } of entries) {
    const note = shelf.keys.noteAt(key)
    if (note.isLease) continue
    await shelf.notes.transaction(async tx => {
      if (isDue(await tx.get(key))) tx.delete(shelf.keys.lease(note))
    })
  }
}

export async function sweepEarly(shelf) {
  await endLeases(shelf, state => state !== 'abandoned')
  await sweep(shelf, '', {})
}

/** Once all writers have ended. `blobs` are all that should be left. */
export async function checkNothingLeft(shelf, blobs, prefix = '') {
  await sweepEarly(shelf)
  await endLeases(shelf, () => true)
  await sweep(shelf, '', {})
  const count = (low, high) =>
    shelf.notes.count({ gte: Buffer.from(prefix + low), lt: Buffer.from(prefix + high) })
  const partsOf = ({ size }) => (size > PART_SIZE / 8 ? Math.ceil(size / PART_SIZE) : 0)
  for (const blob of blobs) await readWhole(blob)
  assert.equal(await count('r', 's'), blobs.length, 'A record is left over')
  const needed = blobs.reduce((sum, blob) => sum + partsOf(blob), 0)
  assert.equal(await count('a', 'q'), needed, 'A part is left over')
}

/** Blobs that are replaced, read and deleted, while sweepers take live writers for dead. */
export function blobs(stage) {
  const { random, sleep, onError } = stage
  const history = new History(stage)
  const keys = ['one', 'two']
  let versions = 0
  const shelfOf = db => new Shelf(db, blobsSpace('files'), { partSize: PART_SIZE })

  async function* slowly(bytes) {
    yield bytes.subarray(0, 2 * PART_SIZE)
    await sleep(random.pick([0, 30, 600]))
    yield bytes.subarray(2 * PART_SIZE)
  }
  function put(store, key, version, ttl) {
    const timeout = random.pick([30, 300, 10_000, 10_000])
    return store.put(key, slowly(contentOf(version)), { timeout, ttl })
  }
  async function read(store, key) {
    const blob = await store.get(key)
    return [[key, blob && `v${await readWhole(blob)}`]]
  }
  return {
    actors: 3,
    pauseMs: 80,
    setUp() {},
    async step(db) {
      const store = new Store(shelfOf(db))
      const [key, draw, version] = [random.pick(keys), random(), versions++]
      if (draw < 0.4) await history.write([[key, `v${version}`]], () => put(store, key, version))
      else if (draw < 0.45) await history.write([[key, undefined]], () => store.delete(key))
      else if (draw < 0.65) await history.read(() => read(store, key))
      else if (draw < 0.75)
        await attempt(put(store, 'brief', version, random.pick([200, 3000])), onError)
      else if (draw < 0.85) await attempt(read(store, 'brief'), onError)
      else await attempt(sweepEarly(shelfOf(db)), onError)
    },
    async check(db) {
      const store = new Store(shelfOf(db))
      while ((await store.stat('brief')) !== undefined) await sleep(200)
      for (const key of keys) await history.read(() => read(store, key))
      history.check()
      const left = await Promise.all(
        (await store.list().toArray()).map(({ key }) => store.get(key))
      )
      await checkNothingLeft(shelfOf(db), left)
      assert.equal(await shelfOf(db).notes.count({ gte: Buffer.from('u') }), 0, 'A note is left')
    }
  }
}
