import assert from 'node:assert/strict'
import { connect, createPeer } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { sharedMesh } from '../support/shared-mesh.js'
import { times, until } from '../support/tables.js'

const INVALID = message => ({ code: 'INVALID_ARGUMENT', message })
const HOUR = 3_600_000
const assertAbout = (ms, ttl) => assert.ok(ms <= ttl + 1 && ms > ttl - 120_000, `${ms} of ${ttl}`)

describe('everyday calls', () => {
  const mesh = sharedMesh(2)
  const spaces = {
    plain: () => mesh.client.space('plain', { values: 'json' }),
    encrypted: () => mesh.client.space('sealed', { values: 'json', secret: new Uint8Array(32) })
  }

  describe('an open space', () => {
    it('brings its encodings to a transaction and to a snapshot', async () => {
      const jobs = mesh.peers[0].space('jobs', { keys: 'tuple', values: 'json' })
      await mesh.client.space('other').transaction(async tx => {
        tx.space(jobs).put([await tx.space(mesh.client).increment('next')], { to: 'ada' })
      })
      assert.deepEqual(await jobs.scan().toArray(), [{ key: [1], value: { to: 'ada' } }])
      assert.equal(await mesh.client.get('next'), '1')
      const snapshot = await mesh.client.snapshot()
      assert.deepEqual(await snapshot.space(jobs).get([1]), { to: 'ada' })
      await snapshot.close()
    })

    it('is refused if it is of another mesh, or comes with options', async () => {
      const other = await createPeer()
      const use = (...args) => mesh.client.transaction(tx => tx.space(...args).put('k', 'v'))
      await assert.rejects(use(other.space('jobs')), INVALID(/another mesh/))
      await other.close()
      await assert.rejects(use(spaces.plain(), { keys: 'tuple' }), INVALID(/own options/))
      await assert.rejects(use({}), INVALID(/takes a name, or a space/))
    })

    it('names the key that it cannot decode', async () => {
      await mesh.client.space('mixed').put('job/7', 'not json')
      const scan = options => mesh.client.space('mixed', options).scan().toArray()
      await assert.rejects(scan({ keys: 'tuple' }), INVALID(/key "\[mixed\] job\/7".*not a tuple/))
      await assert.rejects(scan({ values: 'json' }), INVALID(/value of "\[mixed\] job\/7".*JSON/))
    })
  })

  for (const [kind, open] of Object.entries(spaces)) {
    describe(`in a space that is ${kind}`, () => {
      it('ttl and expire read and change the time left, and keep the value', async () => {
        const db = open()
        assert.deepEqual([await db.ttl('s'), await db.expire('s', HOUR)], [undefined, false])
        for (const value of ['', 'x'.repeat(1_000_000)]) {
          await db.put('s', value)
          assert.equal(await db.ttl('s'), Infinity)
          for (const ttl of [HOUR, 5 * HOUR, HOUR]) {
            assert.equal(await db.expire('s', ttl), true)
            assertAbout(await db.ttl('s'), ttl)
          }
          assert.equal(await db.expire('s', Infinity), true)
          assert.deepEqual([await db.ttl('s'), await db.get('s')], [Infinity, value])
        }
        await db.expire('s', 1)
        await until(async () => (await db.ttl('s')) === undefined)
        assert.deepEqual([await db.expire('s', HOUR), await db.get('s')], [false, undefined])
      })

      it('tx.increment counts each call once, also calls that overlap or are not awaited', async () => {
        const db = open()
        const twice = tx => Promise.all([tx.increment('n'), tx.increment('n')])
        const sums = await Promise.all(times(10, () => db.transaction(twice)))
        assert.equal(new Set(sums.flat()).size, 20)
        await db.transaction(tx => void tx.increment('n', 0.5))
        assert.equal(await db.increment('n'), 21.5)
        await db.put('word', 'seven')
        await assert.rejects(
          db.transaction(tx => tx.increment('word')),
          INVALID(/word" does not hold a number/)
        )
      })

      it('tx.increment gives its ttl to a new key only', async () => {
        const db = open()
        const add = (key, ttl) =>
          db.transaction(async tx => {
            await tx.increment(key, 1, { ttl })
            await tx.increment(key, 1, { ttl: 9 * HOUR })
            return [await tx.get(key), await tx.scan({ prefix: key }).toArray()]
          })
        await add('rate', HOUR)
        assert.deepEqual(await add('rate', 5 * HOUR), [4, [{ key: 'rate', value: 4 }]])
        assertAbout(await db.ttl('rate'), HOUR)
        await db.put('total', 1)
        await add('total', HOUR)
        assert.equal(await db.ttl('total'), Infinity)
      })

      it('tryLock gives a free lock to exactly one of many, and leaves nobody in line', async () => {
        const db = open()
        const locks = (await Promise.all(times(12, () => db.tryLock('one')))).filter(Boolean)
        assert.equal(locks.length, 1)
        assert.equal(await db.tryLock('one'), undefined)
        await locks[0].release()
        const next = await db.tryLock('one')
        assert.ok(next.token > locks[0].token)
        await next.release()
      })
    })
  }

  it('expire refuses a ttl that is missing or past', async () => {
    for (const ttl of [undefined, 0, -1, NaN, '5']) {
      await assert.rejects(mesh.client.expire('k', ttl), INVALID(/ttl must be/))
    }
  })

  it('expire frees no room for the writes that share its request', async () => {
    const peer = await createPeer({ capacity: 1000 })
    await peer.put('a', 'x'.repeat(400))
    const calls = [peer.expire('a', HOUR), peer.put('b', 'x'.repeat(800))]
    const [expired, put] = await Promise.allSettled(calls)
    await peer.close()
    assert.deepEqual([expired.value, put.reason?.code], [true, 'FULL'])
  })

  describe('for a guest', () => {
    const guests = []
    after(() => Promise.all(guests.map(guest => guest.close())))
    async function guestWith(invite) {
      guests.push(await connect(await mesh.client.createInvite(invite)))
      return guests.at(-1)
    }
    const writesOf = (db, key) => [
      () => db.expire(key, HOUR),
      () => db.tryLock(key),
      () => db.transaction(tx => tx.increment(key))
    ]

    it('obey its rules', async () => {
      const keys = ['own/n', 'shown/n', 'hidden/n']
      await mesh.client.space('ruled').load(keys.map(key => ({ key, value: '1', ttl: HOUR })))
      const rules = [
        { space: 'ruled', prefix: 'own/', access: 'write' },
        { space: 'ruled', prefix: 'shown/', access: 'read' }
      ]
      const db = (await guestWith({ name: 'ruled', rules })).space('ruled')
      for (const write of writesOf(db, 'own/n')) assert.ok(await write())
      const [own, shown, hidden] = await Promise.allSettled(keys.map(key => db.ttl(key)))
      for (const { value } of [own, shown]) assertAbout(value, HOUR)
      assert.equal(hidden.reason.code, 'FORBIDDEN')
      for (const write of [...writesOf(db, 'shown/n'), ...writesOf(db, 'hidden/n')]) {
        await assert.rejects(write, { code: 'FORBIDDEN' })
      }
      // The handle has yet to hear of this, so the owner refuses the request that they share.
      await mesh.client.updateInvite('ruled', { rules: rules.slice(0, 1) })
      const [kept, lost] = await Promise.allSettled([db.ttl('own/n'), db.ttl('shown/n')])
      assertAbout(kept.value, HOUR)
      assert.equal(lost.reason.code, 'FORBIDDEN')
    })

    it('obey its quota, in which expire weighs as much as the value', async () => {
      await mesh.client.space('metered').put('large', 'x'.repeat(6000))
      const invite = { name: 'metered', access: 'write', spaces: ['metered'], bytesPerHour: 10_000 }
      const db = (await guestWith(invite)).space('metered')
      assert.equal(await db.expire('large', HOUR), true)
      await assert.rejects(db.expire('large', Infinity), { code: 'QUOTA' })
      await mesh.client.updateInvite('metered', { bytesPerHour: 1 })
      for (const write of writesOf(db, 'n')) await assert.rejects(write, { code: 'QUOTA' })
      assertAbout(await db.ttl('large'), HOUR)
    })

    it('write rows in a transaction, with an invite for tables', async () => {
      const notes = await tables(mesh.client).create('notes', { key: ['id'] })
      const guest = await guestWith({ name: 'rows', access: 'write', spaces: [null], tables: true })
      await guest.transaction(async tx => {
        await (await tables(tx).open('notes')).insert([{ id: await tx.increment('note') }])
      })
      assert.deepEqual(await notes.select().toArray(), [{ id: 1 }])
    })
  })
})
