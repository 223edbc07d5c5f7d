import assert from 'node:assert/strict'
import { simulate } from '../../../simulation/mesh.js'
import { entries, filled, keyOf, onFirst, settledAndEqual } from '../../../simulation/stories.js'

const MiB = 1024 * 1024
const puts = list => list.map(entry => ({ type: 'put', ...entry }))
const isRequest =
  type =>
  ({ request, reply }) =>
    request.type === type && reply === undefined

/** Gives the function that tells the length of the longest message so far. */
function trackLongest(mesh) {
  let longest = 0
  mesh.wire.on('request', ({ request }) => {
    longest = Math.max(longest, Buffer.byteLength(JSON.stringify(request)))
  })
  return () => longest
}

async function unpaged(mesh, peers, settings) {
  const db = await filled(mesh, peers, 100, settings)
  for (const { disk } of mesh.machines) disk.shortPages = false
  await db.configure({ slack: 1_000_000 })
  return db
}

describe('a large batch', () => {
  it('travels in small messages although its first key is long', () =>
    simulate(async mesh => {
      const db = await unpaged(mesh, 3)
      const longest = trackLongest(mesh)
      const writes = [{ key: 'a' + 'é'.repeat(2040), value: 'new' }, ...entries(9999, 1000, 'new')]
      await db.batch(puts(writes))
      assert.ok(longest() < 8 * MiB, `${longest()} bytes`)
      assert.equal(await db.count(), 10_100)
    }))

  it('is cut up by the owner if it comes as one request', () =>
    simulate(async mesh => {
      const db = await unpaged(mesh, 3)
      const anchor = 'k' + 'a'.repeat(4082)
      const prepared = onFirst(mesh, isRequest('prepare'), () => 'drop')
      void db
        .batch(puts([...entries(1), ...entries(3000, 1000, 'new')]), { timeout: 50 })
        .catch(() => {})
      const { to, request } = await prepared
      const longest = trackLongest(mesh)
      const reply = await to.handler(
        { ...request, anchor, waitMs: 800 },
        { member: '', peerId: 'x' }
      )
      assert.equal(reply.type, 'done')
      assert.ok(longest() < 8 * MiB, `${longest()} bytes`)
    }))

  it('takes more than fits in one request, while reads of its keys go on', () =>
    simulate(async mesh => {
      const db = await unpaged(mesh, 3)
      const longest = trackLongest(mesh)
      // Far longer in all than an abandoned commit is given.
      mesh.wire.onMessage = message => (isRequest('prepare')(message) ? 2000 : undefined)
      let isDone = false
      const value = 'new'.padEnd(1000)
      const writing = db.batch(puts(entries(20_000, 0, value))).then(() => {
        isDone = true
      })
      for (let hasSeenNew = false; !isDone; await mesh.world.sleep(300)) {
        const startedAt = mesh.world.now
        const [first] = await db.scan({ limit: 1 }).toArray()
        const last = await db.get(keyOf(99))
        assert.ok(mesh.world.now - startedAt < 500)
        assert.ok(!(hasSeenNew ||= first.value === value) || last === value)
      }
      await writing
      assert.ok(longest() < 8 * MiB, `${longest()} bytes`)
      assert.equal(mesh.reached.get('resolved an abandoned abort'), undefined)
      assert.equal(await db.count(), 20_000)
    }))

  it('starts again if it is given up for dead, although its timeout has passed', () =>
    simulate(async mesh => {
      const db = await unpaged(mesh, 3)
      let first
      mesh.wire.onMessage = message => {
        const { request } = message
        if (isRequest('renew')(message) && request.txn === (first ??= request.txn)) return 'drop'
        return isRequest('prepare')(message) ? 2000 : undefined
      }
      await db.batch(puts(entries(20_000, 0, 'new')))
      assert.ok(mesh.reached.get('refused a fenced commit') > 0)
      assert.equal(await db.count(), 20_000)
    }))

  for (const [step, count] of [
    ['commit', 20_000],
    ['prepare', 100]
  ]) {
    it(`is whole or absent when its caller dies after "${step}"`, () =>
      simulate(async mesh => {
        const db = await unpaged(mesh, 3)
        const caller = mesh.client()
        const isAnswer = ({ request, reply }) => request.type === step && reply?.type === 'done'
        const died = onFirst(mesh, isAnswer, () => mesh.crash(caller.machine))
        void caller.db.batch(puts(entries(20_000, 0, 'new')))
        await died
        await settledAndEqual(mesh, db)
        assert.equal(await db.count(), count)
      }))
  }

  it('follows its range to a new holder in small messages', () =>
    simulate(async mesh => {
      const db = await unpaged(mesh, 5, { replicas: 2 })
      const longest = trackLongest(mesh)
      const lost = mesh.machineOf(mesh.spanOf(keyOf(99)).copies[0])
      const isAnswer = ({ request, reply }) => request.type === 'commit' && reply?.type === 'done'
      onFirst(mesh, isAnswer, () => mesh.crash(lost))
      await db.batch(puts(entries(20_000, 99, 'new'.padEnd(1000))))
      assert.equal(await db.count({}, { timeout: 60_000 }), 20_099)
      assert.ok(longest() < 8 * MiB, `${longest()} bytes`)
    }))

  it('counts against the capacity before it has committed', () =>
    simulate(async mesh => {
      await mesh.form(1, {}, { capacity: 10 * MiB })
      const { db } = mesh.client()
      await assert.rejects(db.batch(puts(entries(12_000, 0, 'x'.repeat(1000)))), { code: 'FULL' })
      assert.equal(await db.count(), 0)
    }))
})

describe('a request that takes much work', () => {
  /** Gives the function that tells the most bytes that one event has read from a disk. */
  function trackReads(mesh, { disk: { data } }) {
    const get = data.get.bind(data)
    let [most, bytes, event] = [0, 0, 0]
    data.get = key => {
      if (event !== mesh.world.events) [bytes, event] = [0, mesh.world.events]
      most = Math.max(most, (bytes += get(key)?.length ?? 0))
      return get(key)
    }
    return () => most
  }

  it('deletes many large values without reading them all in one go', () =>
    simulate(async mesh => {
      const db = await unpaged(mesh, 1)
      const large = entries(200, 100, 'x'.repeat(MiB))
      await db.load(large)
      const { disk } = mesh.machines[0]
      const most = trackReads(mesh, mesh.machines[0])
      // The simulated disk reads each value itself as it takes the write.
      disk.onRecord = () => {
        delete disk.data.get
      }
      await Promise.all(large.map(({ key }) => db.delete(key)))
      assert.ok(most() > 0 && most() < 20 * MiB, `${most()} bytes`)
      assert.equal(await db.count(), 100)
    }))
})
