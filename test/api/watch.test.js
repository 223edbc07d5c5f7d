import assert from 'node:assert/strict'
import { connect } from 'rangemesh'
import { numbered, sharedMesh, spread } from '../support/shared-mesh.js'

/** Reads changes until `enough` holds, and so ends the watch. */
async function collect(watch, enough = () => false) {
  const changes = []
  for await (const change of watch) {
    changes.push(change)
    if (enough(changes)) break
  }
  return changes
}

/** Order is promised for each key, so that is how changes are compared. `null` is a delete. */
function byKey(changes) {
  const histories = {}
  for (const { type, key, value } of changes)
    (histories[key] ??= []).push(type === 'put' ? value : null)
  return histories
}

describe('watch', () => {
  const mesh = sharedMesh(3, { slack: 8 })
  let db
  before(async () => {
    db = mesh.client
    // Puts `a` and `z` on different peers.
    await spread(db, db, numbered('m/', 90))
  })
  afterEach(() => Promise.all([db.clear({ lt: 'm/' }), db.clear({ gte: 'n' })]))

  it('reports each committed change once, from every way of writing, in order for each key', async () => {
    await db.put('a', 'before the watch')
    const watch = await mesh.peers[1].watch()
    await db.put('a', 'put')
    await db.load([
      { key: 'a', value: 'load' },
      { key: 'z', value: 'load' }
    ])
    await db.batch([
      { type: 'delete', key: 'a' },
      { type: 'put', key: 'z', value: 'batch' }
    ])
    await assert.rejects(
      db.transaction(tx => {
        tx.put('a', 'undone')
        throw new Error('undo')
      }),
      /undo/
    )
    await db.transaction(async tx => {
      tx.put('a', (await tx.get('z')) + ', then transaction')
      tx.put('z', 'transaction')
    })
    await db.clear({ gte: 'z' })
    await db.delete('a')
    await Promise.all([db.put('a', 'end'), db.put('z', 'end')])
    const changes = await collect(
      watch,
      changes => changes.filter(({ value }) => value === 'end').length === 2
    )
    assert.deepEqual(byKey(changes), {
      a: ['put', 'load', null, 'batch, then transaction', null, 'end'],
      z: ['load', 'batch', 'transaction', null, 'end']
    })
  })

  it('keeps to its bounds and its space, and decodes as the space does', async () => {
    const space = db.space('typed', { keys: 'tuple', values: 'json' })
    const watch = await space.watch({ prefix: ['room'], gt: ['room', 1] })
    await db.space('typed2', { keys: 'tuple' }).put(['room', 2], 'in another space')
    for (const key of [
      ['room', 1],
      ['rooms', 2],
      ['room', 2]
    ])
      await space.put(key, { n: 1 })
    await space.delete(['room', 2])
    assert.deepEqual(await collect(watch, changes => changes.length === 2), [
      { type: 'put', key: ['room', 2], value: { n: 1 } },
      { type: 'delete', key: ['room', 2], value: undefined }
    ])
  })

  it('misses and repeats nothing while ranges move', async () => {
    const { moved } = await db.settled()
    const written = []
    const rounds = 12
    const hot = numbered('m/', 90)
      .filter((_, i) => i % 6 === 0)
      .map(({ key }) => key)
    const reading = collect(
      await db.watch(),
      changes => changes.length === rounds * (hot.length + 2 + 60)
    )
    async function write(entries, how) {
      written.push(...entries.map(entry => ({ type: 'put', ...entry })))
      await how(entries)
    }
    for (let round = 0; round < rounds; round++) {
      const value = String(round)
      await Promise.all([
        write(numbered(`z/${100 + round}/`, 60), entries => db.load(entries)),
        write(
          [
            { key: 'a', value },
            { key: 'n', value }
          ],
          entries => db.batch(entries.map(entry => ({ type: 'put', ...entry })))
        ),
        ...hot.map(key => write([{ key, value }], () => mesh.peers[round % 3].put(key, value)))
      ])
      // Some rounds follow a move, and the others race with one.
      if (round % 4 === 1) await db.settled()
    }
    assert.ok((await db.status()).moved.keys > moved.keys)
    assert.deepEqual(byKey(await reading), byKey(written))
  })

  it('ends with WATCH_LOST, after no gap, for a reader that is too slow', async () => {
    const watch = await db.watch({ prefix: 'a' })
    const writes = 64
    for (let i = 0; i < writes; i++) await db.put('a', String(i).padEnd(2 ** 19))
    const seen = []
    await assert.rejects(
      async () => {
        for await (const { value } of watch) if (seen.push(Number(value)) === writes) break
      },
      { code: 'WATCH_LOST' }
    )
    assert.deepEqual(
      seen,
      seen.map((_, i) => i)
    )
  })

  it('ends a waiting loop on close(), on its signal, and when its handle is closed', async () => {
    const controller = new AbortController()
    const client = await connect(mesh.invite)
    const watches = await Promise.all([
      db.watch(),
      db.watch({ signal: controller.signal }),
      client.watch()
    ])
    const loops = Promise.allSettled(watches.map(watch => collect(watch)))
    watches[0].close()
    controller.abort()
    await client.close()
    const [closed, aborted, orphaned] = await loops
    assert.deepEqual(closed.value, [])
    assert.equal(aborted.reason, controller.signal.reason)
    assert.equal(orphaned.reason?.code, 'CLOSED')
  })
})
