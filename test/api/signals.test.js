import assert from 'node:assert/strict'
import { getEventListeners } from 'node:events'
import { startCluster } from 'rangemesh/testing'
import { numbered } from '../support/shared-mesh.js'

const READS = {
  get: (db, options) => db.get('k', options),
  getMany: (db, options) => db.getMany(['k'], options),
  scan: (db, options) => db.scan({}, options).toArray(),
  'scan, among its bounds': (db, options) => db.scan(options).toArray(),
  count: (db, options) => db.count({}, options),
  transaction: (db, options) => db.transaction(tx => tx.get('k'), options),
  watch: async (db, options) => (await db.watch({}, options)).close(),
  status: (db, options) => db.status(options)
}
const WRITES = {
  put: (db, options) => db.put('k', 'new', options),
  delete: (db, options) => db.delete('k', options),
  clear: (db, options) => db.clear({}, options),
  load: (db, options) => db.load([{ key: 'k', value: 'new' }], options),
  batch: (db, options) => db.batch([{ type: 'delete', key: 'k' }], options),
  'a transaction that writes': (db, options) => db.transaction(tx => tx.put('k', 'new'), options)
}
const CALLS = { ...READS, ...WRITES, settled: (db, options) => db.settled(options) }

describe('signals and timeouts', () => {
  let cluster, db
  before(async () => {
    cluster = await startCluster({ peers: 1 })
    db = await cluster.connect()
  })
  after(() => cluster?.stop())

  /** Makes all `calls` at once, and gives what each was rejected with. */
  async function failures(calls, options) {
    const outcomes = await Promise.allSettled(Object.values(calls).map(call => call(db, options)))
    return Object.keys(calls).map((name, i) => [name, outcomes[i].reason])
  }

  it('a signal that is already aborted rejects every call with its reason, and nothing is written', async () => {
    await db.put('k', 'old')
    const reason = new Error('No longer wanted.')
    for (const [name, error] of await failures(CALLS, { signal: AbortSignal.abort(reason) }))
      assert.equal(error, reason, name)
    assert.equal(await db.get('k'), 'old')
  })

  it('a call that has ended leaves no listener on its signal', async () => {
    const { signal } = new AbortController()
    for (const [name, call] of Object.entries(CALLS)) {
      await call(db, { signal })
      assert.equal(getEventListeners(signal, 'abort').length, 0, name)
    }
  })

  it('an aborted scan stops with the reason, not as if the keys had ended', async () => {
    const space = db.space('pages')
    await space.load(numbered('', 5000))
    const controller = new AbortController()
    let seen = 0
    await assert.rejects(async () => {
      for await (const { key } of space.scan({ signal: controller.signal }))
        if (++seen === 1) controller.abort(new Error(`stopped at ${key}`))
    }, /stopped at 00000/)
    assert.ok(seen < 5000)
  })

  describe('while the only peer is frozen', () => {
    before(() => cluster.peers[0].pause())
    after(async () => {
      await cluster.peers[0].resume()
      await db.put('after', 'it works again')
    })

    it('reads time out with UNAVAILABLE, and a write that was sent with OUTCOME_UNKNOWN', async () => {
      const [reads, writes] = await Promise.all([
        failures(READS, { timeout: 200 }),
        failures(WRITES, { timeout: 200 })
      ])
      for (const [name, error] of reads) assert.equal(error?.code, 'UNAVAILABLE', name)
      for (const [name, error] of writes) assert.equal(error?.code, 'OUTCOME_UNKNOWN', name)
    })

    it('a signal ends every call that is waiting', async () => {
      const signal = AbortSignal.timeout(100)
      for (const [name, error] of await failures(CALLS, { signal, timeout: 3_600_000 }))
        assert.equal(error, signal.reason, name)
    })

    it('closing a handle ends every call that is waiting', async () => {
      await cluster.peers[0].resume()
      const other = await cluster.connect()
      await cluster.peers[0].pause()
      const waiting = Promise.allSettled(
        Object.values(READS).map(call => call(other, { timeout: 3_600_000 }))
      )
      await other.close()
      assert.deepEqual(
        (await waiting).map(({ reason }) => reason?.code),
        Object.keys(READS).map(() => 'CLOSED')
      )
    })
  })
})
