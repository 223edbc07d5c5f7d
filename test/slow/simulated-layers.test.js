// Each part of the product that users may call inside `simulate` works there, and replays exactly.
import assert from 'node:assert/strict'
import { Readable } from 'node:stream'
import { blobs } from 'rangemesh/blobs'
import { facts } from 'rangemesh/facts'
import { RangemeshLevel } from 'rangemesh/level'
import { mirror } from 'rangemesh/mirror'
import { record, simulate } from 'rangemesh/testing'

const SECRET = new Uint8Array(32).fill(7)
const BYTES = Uint8Array.from({ length: 700_000 }, (_, i) => i % 251)

const STORIES = {
  async 'watches, snapshots and tryLock'(db, world) {
    const changes = await db.watch({ since: null })
    const [lock, other] = [await db.tryLock('job'), await world.connect()]
    assert.equal(await other.tryLock('job'), undefined)
    await db.put('k', 'v')
    const snapshot = await db.snapshot()
    await db.expire('k', 1000)
    for await (const { type } of changes) if (type === 'delete') break
    assert.equal(await snapshot.get('k'), 'v')
    return [lock.token, changes.cursor]
  },

  async secrets(db) {
    await db.space('diary', { secret: SECRET }).put('k', 'dear')
    assert.equal(await db.space('diary', { secret: SECRET }).get('k'), 'dear')
    return db.space('diary', { values: 'bytes' }).get('k')
  },

  async blobs(db) {
    const photos = blobs(record(db, []), 'photos', { secret: SECRET })
    const sources = [BYTES, new Blob([BYTES]), new Blob([BYTES]).stream(), Readable.from([BYTES])]
    for (const [i, source] of sources.entries()) {
      await photos.put(`${i}`, source)
      const read = await new Response((await photos.get(`${i}`)).stream()).arrayBuffer()
      assert.ok(Buffer.from(read).equals(BYTES))
    }
    return photos.list().toArray()
  },

  async facts(db) {
    const shop = facts(db, 'shop')
    await shop.write(tx => {
      for (let i = 0; i < 300; i++) tx.add(tx.create('ITEM'), 'NOTE', String(i).repeat(500))
      tx.add(tx.create('ITEM'), 'PHOTO', new Blob([BYTES]))
    })
    const items = await shop.objectsIn('ITEM').toArray()
    assert.equal(items.length, 301)
    return items.map(String)
  },

  async 'the level adapter'(db) {
    const level = new RangemeshLevel(db)
    await level.batch(
      Array.from({ length: 3000 }, (_, i) => ({ type: 'put', key: `${i}`, value: 'v' }))
    )
    assert.equal((await level.keys().all()).length, 3000)
  },

  async 'mirrors and lazy handles'(db, world) {
    await Promise.all(world.peers.map(peer => peer.kill()))
    const lazy = await world.connect({ lazy: true })
    const notes = await mirror(lazy.space('notes'))
    await notes.put('k', 'written offline')
    await world.sleep(200_000)
    assert.deepEqual([lazy.state, notes.state, notes.pending], ['offline', 'offline', 1])
    await Promise.all(world.peers.map(peer => peer.restart()))
    await notes.synced({ timeout: 60_000 })
    assert.equal(await db.space('notes').get('k'), 'written offline')
    await world.partition([lazy])
    await db.space('notes').put('k', 'missed')
    await world.sleep(30_000)
    assert.deepEqual([notes.state, await notes.get('k')], ['offline', 'written offline'])
    await world.heal()
    await notes.synced({ timeout: 60_000 })
    assert.equal(await notes.get('k'), 'missed')
  }
}

describe('inside simulate', () => {
  for (const [name, story] of Object.entries(STORIES)) {
    it(`${name} work, and replay`, async () => {
      const run = seed =>
        simulate({ seed }, async world => {
          const result = await story(await world.connect(), world)
          return { result, at: world.now(), timeline: world.timeline }
        })
      const [first, other, again] = [await run(1), await run(2), await run(1)]
      assert.deepEqual(again, first)
      assert.notDeepEqual(other, first)
    })
  }
})
