import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { ClassicLevel } from 'classic-level'
import { MemoryLevel } from 'memory-level'
import { connect, createPeer } from 'rangemesh'
import { mirror } from 'rangemesh/mirror'
import { scope } from '../../support/edge.js'

const next = (target, type, matches = () => true) =>
  new Promise(resolve => {
    target.addEventListener(type, ({ detail }) => matches(detail) && resolve(detail))
  })
const becomes = (target, wanted) =>
  target.state === wanted || next(target, 'state', ({ state }) => state === wanted)
const contentsOf = reader => reader.scan().toArray()

describe('a mirror', () => {
  const { closing, dir: scratch } = scope(after)
  let peer, db
  before(async () => {
    peer = await closing(createPeer())
    db = await closing(connect(peer.invite, { lazy: true }))
  })

  it('opens with no mesh, keeps its writes in the store, and sends them in order', async () => {
    const [dir, store] = [scratch(), await closing(new ClassicLevel(scratch()))]
    const first = await createPeer({ dir })
    await first.put('n/theirs', 'old')
    const lazy = await closing(connect(first.invite, { lazy: true }))
    const before = await mirror(lazy, { prefix: 'n/', store })
    await before.synced()
    assert.deepEqual([lazy.state, before.state], ['online', 'live'])
    await first.close()
    await Promise.all([becomes(lazy, 'offline'), becomes(before, 'offline')])
    await assert.rejects(lazy.get('k', { timeout: 50 }), {
      code: 'UNAVAILABLE',
      message: /offline/
    })
    const order = ['n/z', 'n/a', 'n/z', 'n/m']
    for (const [i, key] of order.entries()) void before.put(key, String(i))
    assert.equal(before.pending, 4)
    assert.equal(await before.get('n/z'), '2')
    await assert.rejects(before.synced({ timeout: 10 }), { code: 'UNAVAILABLE' })
    await before.close()
    await assert.rejects(before.get('n/z'), { code: 'CLOSED' })

    const again = await closing(createPeer({ dir }))
    await again.put('n/theirs', 'new')
    const watch = await again.watch()
    const notes = await closing(mirror(lazy, { prefix: 'n/', store }))
    await notes.synced()
    const told = []
    for await (const { key } of watch) if (told.push(key) === order.length) break
    assert.deepEqual(told, order)
    assert.deepEqual(await contentsOf(notes), await contentsOf(again))
    assert.deepEqual([notes.pending, await notes.get('n/theirs')], [0, 'new'])
  })

  it('reads as its space does, within its bounds, and tells each change once', async () => {
    const space = db.space('typed', { keys: 'tuple', values: 'json' })
    const all = Array.from({ length: 2500 }, (_, i) => ({ key: ['in', i - 9], value: { i } }))
    await space.load([...all, { key: ['out'], value: 0 }])
    for (const store of [undefined, new MemoryLevel().sublevel('part')]) {
      const copy = await closing(mirror(space, { prefix: ['in'], store }))
      await copy.synced()
      assert.deepEqual(await contentsOf(copy), all)
      const bounds = { gt: ['in', 3], reverse: true, limit: 1100, prefix: ['in'] }
      assert.deepEqual(await copy.scan(bounds).toArray(), await space.scan(bounds).toArray())
      assert.deepEqual([await copy.count(), await copy.count({ gte: ['out'] })], [2500, 0])
      assert.deepEqual(await copy.getMany([['in', 0], ['in']]), [{ i: 9 }, undefined])
      await assert.rejects(copy.get(['out']), /outside the mirror/)
      await assert.rejects(copy.put(['out'], 1), /outside the mirror/)
      const changes = []
      copy.addEventListener('change', ({ detail }) => changes.push(detail))
      await copy.put(['in'], 'mine')
      await copy.synced()
      await space.delete(['in'])
      await copy.synced()
      assert.deepEqual(changes, [
        { type: 'put', key: ['in'], value: 'mine' },
        { type: 'delete', key: ['in'], value: undefined }
      ])
      await copy.close()
    }
  })

  it('takes back what the mesh refuses, and keeps the queue of an invite that has ended', async () => {
    await peer.space('board').put('k', 'theirs')
    const open = async (invite, name = 'board') =>
      closing(mirror((await closing(connect(invite, { lazy: true }))).space(name), { store }))
    const store = new MemoryLevel()
    const invite = await peer.createInvite({ name: 'reader', access: 'read', spaces: ['board'] })
    const copy = await open(invite)
    const refused = []
    copy.addEventListener('refused', ({ detail }) => refused.push([detail.key, detail.error.code]))
    await Promise.all([copy.put('k', 'mine'), copy.put('new', 'mine')])
    await copy.synced()
    assert.deepEqual(refused, [
      ['k', 'FORBIDDEN'],
      ['new', 'FORBIDDEN']
    ])
    assert.deepEqual(await contentsOf(copy), [{ key: 'k', value: 'theirs' }])
    await assert.rejects((await open(invite, 'other')).synced(), { code: 'FORBIDDEN' })

    await copy.close()
    const ended = await open(await peer.createInvite({ name: 'writer', access: 'write' }))
    await ended.synced()
    await peer.revokeInvite('writer')
    await becomes(ended, 'offline')
    await ended.put('k', 'kept')
    await assert.rejects(ended.synced(), { code: 'UNAUTHORIZED' })
    await (await open(peer.invite)).synced()
    assert.equal(await peer.space('board').get('k'), 'kept')
  })

  it('does not hold up the writes behind one that does not fit', async () => {
    const small = await closing(createPeer({ capacity: 100_000 }))
    const copy = await closing(mirror(small))
    const refused = next(copy, 'refused')
    await Promise.all([copy.put('a', '1'), copy.put('b', 'x'.repeat(200_000)), copy.put('c', '3')])
    await copy.synced()
    assert.deepEqual([(await refused).key, (await refused).error.code], ['b', 'FULL'])
    assert.deepEqual(await small.getMany(['a', 'b', 'c']), ['1', undefined, '3'])
    assert.deepEqual(await contentsOf(copy), await contentsOf(small))
  })

  it('shares a store with another, loses no write of either, and goes on alone', async () => {
    const store = new MemoryLevel()
    const other = await closing(connect(peer.invite))
    const tabs = await Promise.all(
      [db, other].map(it => closing(mirror(it.space('tabs'), { store })))
    )
    const heard = next(tabs[1], 'change', ({ key }) => key === '0/0')
    await Promise.all(
      tabs.map(async (tab, t) => {
        for (let i = 0; i < 50; i++) await tab.put(`${t}/${i}`, 'v')
      })
    )
    await heard
    await Promise.all(tabs.map(tab => tab.synced()))
    assert.equal(await peer.space('tabs').count(), 100)
    await tabs[0].close()
    await Promise.all([tabs[1].delete('0/0'), peer.space('tabs').put('late', 'v')])
    await tabs[1].synced()
    assert.deepEqual(await contentsOf(tabs[1]), await contentsOf(peer.space('tabs')))
  })

  it('keeps an encrypted space encrypted in its store', async () => {
    const store = new MemoryLevel()
    const diary = db.space('diary', { secret: randomBytes(32) })
    await diary.put('theirs', 'private')
    const copy = await closing(mirror(diary, { store }))
    await copy.put('mine', 'private')
    await copy.synced()
    assert.deepEqual(await copy.getMany(['theirs', 'mine']), ['private', await diary.get('mine')])
    assert.doesNotMatch(String(await store.values().all()), /private/)
  })

  it('says what is wrong with its arguments, its store or its invite', async () => {
    await assert.rejects(mirror(connect), /must be a handle/)
    await assert.rejects(mirror(db, { prefx: 'a' }), /no option "prefx"/)
    await assert.rejects(mirror(db, { store: './dir' }), /abstract-level/)
    const store = new MemoryLevel()
    const copy = await mirror(db.space('later'), { store })
    await copy.put('k', 'v')
    await copy.close()
    const head = (await store.keys().all()).find(key => key.endsWith('/h'))
    await store.put(head, '2')
    await assert.rejects(mirror(db.space('later'), { store }), { code: 'INCOMPATIBLE' })

    const rotated = await closing(createPeer())
    const { invite } = rotated
    await rotated.rotateSecret()
    const late = await closing(connect(invite, { lazy: true }))
    await assert.rejects(late.get('k'), { code: 'UNAUTHORIZED' })
    assert.equal(late.state, 'offline')
  })
})
