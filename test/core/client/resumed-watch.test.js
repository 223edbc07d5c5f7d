import assert from 'node:assert/strict'
import { simulate } from '../../simulation/mesh.js'
import { entries, filled, keyOf } from '../../simulation/stories.js'

const READY = { type: 'ready' }
const put = (key, value) => ({ type: 'put', key, value })
const gone = key => ({ type: 'delete', key, value: undefined })

/** What a watch yields until `isLast`, and its cursor then. */
async function read(db, options, isLast = ({ type }) => type === 'ready') {
  const watch = await db.watch(options)
  const seen = []
  for await (const change of watch) if (isLast(change, seen.push(change))) break
  return { seen, since: watch.cursor }
}

async function restartAll(mesh, meanwhile = () => {}) {
  for (const machine of mesh.machines) mesh.crash(machine)
  meanwhile()
  await Promise.all(mesh.machines.map(machine => mesh.start(machine)))
}

describe('a watch with a cursor', () => {
  it('is told just what changed, after minutes of moves, failovers and restarts', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 90)
      const first = await read(db, { since: null })
      assert.deepEqual(first.seen, [...entries(90).map(it => put(it.key, 'old')), READY])
      assert.match(first.since, /^[\w-]{1,160}$/)
      await db.put(keyOf(1), 'passing')
      await db.put(keyOf(1), 'new')
      await db.put(keyOf(50), 'brief', { ttl: 500 })
      await db.clear({ gte: keyOf(88) })
      await mesh.world.sleep(130_000)
      await mesh.add()
      await mesh.add()
      await db.settled()
      await db.delete(keyOf(2))
      await restartAll(mesh)
      await db.settled({ timeout: 60_000 })
      await mesh.world.sleep(130_000)
      mesh.crash(mesh.ownerOf(keyOf(1)))
      const next = await read(mesh.client().db, { since: first.since })
      assert.deepEqual(next.seen, [
        put(keyOf(1), 'new'),
        ...[2, 50, 88, 89].map(keyOf).map(gone),
        READY
      ])
      assert.deepEqual((await read(db, { since: next.since })).seen, [READY])
    }))

  it('is told of a delete during its first read, if it had got further than its cursor', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 3)
      const { since } = await read(db, { since: null }, () => true)
      const watch = await db.watch({ since })
      await db.delete(keyOf(2))
      const seen = []
      for await (const change of watch) if (seen.push(change) && change.type === 'ready') break
      assert.deepEqual(seen, [put(keyOf(1), 'old'), gone(keyOf(2)), READY])
    }))

  it('goes on from any change: of the first read, of catching up, or of one batch', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 30)
      async function oneByOne(since) {
        const keys = []
        for (;;) {
          const step = await read(db, { since }, () => true)
          since = step.since
          if (step.seen[0].type === 'ready') return { keys, since }
          keys.push(step.seen[0].key)
        }
      }
      const all = entries(30).map(({ key }) => key)
      const first = await oneByOne(null)
      assert.deepEqual(first.keys, all)
      await db.load(entries(30, 0, 'new'))
      const second = await oneByOne(first.since)
      assert.deepEqual(second.keys, all)
      const live = await read(db, { since: second.since }, ({ type }, count) => {
        if (type === 'ready') void db.load(entries(4, 0, 'live').reverse())
        return count === 3
      })
      assert.deepEqual(live.seen, [READY, put(keyOf(0), 'live'), put(keyOf(1), 'live')])
      assert.deepEqual((await oneByOne(live.since)).keys, [keyOf(2), keyOf(3)])
    }))

  it('tells of a delete to a reader that had got further than the cursor that it saved', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 3)
      const { since } = await read(db, { since: null }, () => true)
      await db.delete(keyOf(1))
      const { seen } = await read(db, { since })
      assert.deepEqual(seen, [gone(keyOf(1)), put(keyOf(2), 'old'), READY])
    }))

  it('goes on without a reset while every peer restarts and its reader is away', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 3, 9)
      const changes = (await db.watch({ prefix: 'a', since: null }))[Symbol.asyncIterator]()
      assert.deepEqual((await changes.next()).value, READY)
      await db.put('a', '1')
      await db.put('a', '2')
      await restartAll(mesh)
      assert.deepEqual((await changes.next()).value, put('a', '2'))
      await db.put('a', '3')
      assert.deepEqual((await changes.next()).value, put('a', '3'))
    }))

  const RESET = [{ type: 'reset' }, put('a', '19'), READY]
  const writeOften = async db => {
    for (let i = 0; i < 20; i++) await db.put('a', String(i))
  }

  it('is reset with other bounds, in another mesh, and behind the log', async () => {
    const story = (seed, since) =>
      simulate(async mesh => {
        const db = await filled(mesh, 1, 0)
        const own = await read(db, { since: null })
        await writeOften(db)
        assert.deepEqual((await read(db, { since: since ?? own.since, prefix: 'a' })).seen, RESET)
        if (since !== undefined) assert.deepEqual((await read(db, { since })).seen, RESET)
        return own.since
      }, seed)
    await story(2, await story(1))
    await simulate(async mesh => {
      mesh.stepKeys = 1
      const db = await filled(mesh, 1, 0)
      const { since } = await read(db, { since: null })
      await writeOften(db)
      assert.deepEqual((await read(db, { since })).seen, RESET)
    })
  })

  it('is reset once an old directory is back, though its batches have the same numbers', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 0)
      await read(db, { since: null })
      const [machine] = mesh.machines
      const backup = machine.disk.copy()
      await db.put('b', 'lost')
      const { since } = await read(db, { since: null })
      await restartAll(mesh, () => (machine.disk = backup))
      const other = mesh.client().db
      await writeOften(other)
      assert.deepEqual((await read(other, { since })).seen, RESET)
    }))

  it('refuses what is no cursor', () =>
    simulate(async mesh => {
      const db = await filled(mesh, 1, 0)
      const { since } = await read(db, { since: null })
      const cut = Array.from(since, (_, length) => since.slice(0, length))
      for (const bad of [...cut, 'yesterday', 7]) {
        await assert.rejects(db.watch({ since: bad }), { code: 'INVALID_ARGUMENT' })
      }
      await assert.rejects(db.watch({ since, initial: true }), /not both/)
      assert.deepEqual((await read(db, { since: null, gt: 'b', lt: 'a' })).seen, [READY])
    }))
})
