import assert from 'node:assert/strict'
import { gate, numbered, sharedMesh, spread } from '../support/shared-mesh.js'

const ACCOUNTS = numbered('m/', 90, () => 100)
const sum = entries => entries.reduce((total, { value }) => total + value, 0)

/** Runs two transactions so that, the first time round, both have read before either writes. */
function interleaved(spaces, read, write) {
  const haveRead = [gate(), gate()]
  return Promise.all(
    spaces.map((space, me) =>
      space.transaction(async tx => {
        const seen = await read(tx)
        haveRead[me].open()
        await Promise.all(haveRead)
        return write(tx, seen, me)
      })
    )
  )
}

describe('transactions', () => {
  const mesh = sharedMesh(3, { slack: 8 })
  // The accounts lie between `a` and `z`, which puts those two on different peers.
  let db, other
  before(async () => {
    ;[db, other] = [mesh.client, mesh.peers[1]].map(handle =>
      handle.space('bank', { values: 'json' })
    )
    await spread(mesh.client, db, ACCOUNTS)
  })
  afterEach(() => Promise.all([db.clear({ lt: 'm/' }), db.clear({ gte: 'n' })]))
  const put = entries =>
    db.batch(Object.entries(entries).map(([key, value]) => ({ type: 'put', key, value })))

  it('apply a batch in order, across ranges', async () => {
    await db.batch([
      { type: 'put', key: 'a', value: 1 },
      { type: 'delete', key: 'z' },
      { type: 'put', key: 'z', value: 2 },
      { type: 'put', key: 'b', value: 3 },
      { type: 'delete', key: 'b' }
    ])
    assert.deepEqual(await other.getMany(['a', 'b', 'z']), [1, undefined, 2])
  })

  it('read their own writes, which nobody else sees before the commit', async () => {
    await put({ a: 1 })
    const result = await db.transaction(async tx => {
      tx.delete('a')
      tx.put('z', 2)
      assert.deepEqual(
        [await tx.get('a'), await tx.get('z'), await tx.getMany(['z', 'a'])],
        [undefined, 2, [2, undefined]]
      )
      assert.deepEqual(await other.getMany(['a', 'z']), [1, undefined])
      return 'done'
    })
    assert.equal(result, 'done')
    assert.deepEqual(await other.getMany(['a', 'z']), [undefined, 2])
  })

  it('show each scan the writes that were made before it began', async () => {
    const keysOf = async results =>
      (await results.toArray()).map(({ key, value }) => key + value).join()
    await db.transaction(async tx => {
      tx.put('b', 0)
      tx.put('a', 1)
      tx.put('b', 1)
      assert.equal(await keysOf(tx.scan({ lt: 'm/' })), 'a1,b1')
      tx.put('a', 2)
      tx.delete('b')
      tx.put('c', 2)
      assert.equal(await keysOf(tx.scan({ lt: 'm/', reverse: true })), 'c2,a2')
    })
  })

  it('span spaces', async () => {
    await db.transaction(tx => {
      tx.put('a', 1)
      tx.space('audit', { keys: 'tuple' }).put(['a', 1], 'opened')
    })
    assert.deepEqual(
      [await db.get('a'), await mesh.client.space('audit', { keys: 'tuple' }).get(['a', 1])],
      [1, 'opened']
    )
  })

  it('write nothing, and run once, when the function throws on a consistent view', async () => {
    const refusal = new Error('Not today.')
    let runs = 0
    await assert.rejects(
      db.transaction(async tx => {
        runs++
        await tx.getMany(['a', 'z'])
        tx.put('a', 1)
        throw refusal
      }),
      error => error === refusal
    )
    assert.deepEqual([runs, await db.get('a')], [1, undefined])
  })

  for (const outcome of ['throws', 'returns']) {
    it(`run again when the function ${outcome} on a view that was never true`, async () => {
      await put({ a: 1, z: 1 })
      let runs = 0
      const seen = await db.transaction(async tx => {
        const a = await tx.get('a')
        if (++runs === 1) await put({ a: 2, z: 2 })
        const z = await tx.get('z')
        if (outcome === 'throws') assert.equal(a, z)
        return [a, z]
      })
      assert.deepEqual(seen, [2, 2])
    })
  }

  it('allow no write skew', async () => {
    await put({ a: 'on call', z: 'on call' })
    await interleaved(
      [db, other],
      tx => tx.getMany(['a', 'z']),
      (tx, doctors, me) => {
        if (doctors.every(state => state === 'on call')) tx.put(['a', 'z'][me], 'at home')
      }
    )
    assert.deepEqual((await db.getMany(['a', 'z'])).sort(), ['at home', 'on call'])
  })

  it('allow no phantom in a range that was empty', async () => {
    await interleaved(
      [db, other],
      tx => tx.scan({ prefix: 'z/' }).toArray(),
      (tx, bookings, me) => {
        if (bookings.length === 0) tx.put(`z/${me}`, 'booked')
      }
    )
    assert.equal(await db.count({ prefix: 'z/' }), 1)
  })

  it('allow no phantom in a range that lies on several peers', async () => {
    const counts = await interleaved(
      [db, other],
      tx => tx.scan().toArray(),
      (tx, entries, me) => {
        tx.put(['a', 'z'][me], 0)
        return entries.length
      }
    )
    assert.deepEqual(counts.sort(), [ACCOUNTS.length, ACCOUNTS.length + 1])
  })

  it('notice a key that a clear or a load changed', async () => {
    for (const change of [() => db.clear({ lt: 'm/' }), () => db.load([{ key: 'a', value: 2 }])]) {
      await put({ a: 1 })
      let runs = 0
      await db.transaction(async tx => {
        tx.put('z', (await tx.get('a')) ?? null)
        if (++runs === 1) await change()
      })
      assert.equal(await db.get('z'), (await db.get('a')) ?? null)
    }
  })

  it('do not conflict over keys beyond the limit of a scan', async () => {
    let runs = 0
    await db.transaction(async tx => {
      tx.put('a', await tx.scan({ gte: 'm/', limit: 1 }).toArray())
      if (++runs === 1) await put({ z: 1 })
    })
    assert.equal(runs, 1)
  })

  it('refuse a write after the function has returned', async () => {
    const ended = await db.transaction(tx => tx)
    assert.throws(() => ended.put('a', 1), { name: 'RangemeshError' })
  })

  it('let one that reads every account finish, with the right total, while transfers run flat out', async () => {
    let transfers = 0
    let audits = 0
    const going = () => audits < 5 || transfers < 100
    const transferring = Array.from({ length: 8 }, async (_, caller) => {
      for (let i = caller * 11; going(); i++, transfers++) {
        const keys = [i * 7, i * 7 + 41].map(at => ACCOUNTS[at % ACCOUNTS.length].key)
        await other.transaction(async tx => {
          const [from, to] = await tx.getMany(keys)
          tx.put(keys[0], from - 1)
          tx.put(keys[1], to + 1)
        })
      }
    })
    async function audit() {
      try {
        for (; going(); audits++)
          assert.equal(
            await db.transaction(async tx => sum(await tx.scan({ prefix: 'm/' }).toArray())),
            sum(ACCOUNTS)
          )
      } finally {
        audits = transfers = Infinity
      }
    }
    await Promise.all([audit(), ...transferring])
    assert.deepEqual(
      (await db.scan().toArray()).map(({ key }) => key),
      ACCOUNTS.map(({ key }) => key)
    )
  })
})
