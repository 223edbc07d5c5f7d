import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { startCluster } from 'rangemesh/testing'
import { assertWhole, storedKeys } from '../layers/facts/stored.js'
import { seededRandom } from '../simulation/world.js'
import { launch, run, workspace } from '../support/command-line.js'
import { numbered } from '../support/shared-mesh.js'
import { attempt } from '../workloads/history.js'

const ACCOUNTS = numbered('account/', 12_000, () => '100')
const ROWS_AT_ONCE = 10

describe('exports of a busy mesh', function () {
  this.timeout(300_000)
  workspace()
  let cluster
  after(() => cluster?.stop())

  /** Transfers, facts and rows, until the function returned is called. */
  async function startWriters(db, acknowledged) {
    const random = seededRandom(1)
    const table = await tables(db).create('numbers', { grid: ['n'], cellRows: 20 })
    let rows = 0
    const transfer = () =>
      db.transaction(async tx => {
        const keys = [...new Set([random.pick(ACCOUNTS).key, random.pick(ACCOUNTS).key])]
        const values = await tx.getMany(keys)
        if (keys.length === 2)
          keys.forEach((key, i) => tx.put(key, `${Number(values[i]) + (i ? 7 : -7)}`))
      })
    const relate = () =>
      facts(db, 'catalog').write(tx => {
        const product = tx.create('PRODUCT')
        tx.add(tx.create('COMPANY'), 'MAKES', product)
        tx.add(product, 'COST', random.int(100))
      })
    const insert = async () => {
      const some = Array.from({ length: ROWS_AT_ONCE }, () => ({ id: rows++, n: random() }))
      await table.insert(some)
      acknowledged.push(...some.map(row => row.id))
    }
    let isOver = false
    const writers = [transfer, transfer, transfer, relate, insert].map(async write => {
      while (!isOver) await Promise.all([attempt(write()), sleep(20)])
    })
    return () => {
      isOver = true
      return Promise.all(writers)
    }
  }

  async function checkRestored(text, earlierRows) {
    const peer = await createPeer()
    try {
      const { status, stderr } = await run(['restore', '-'], { invite: peer.invite, input: text })
      assert.equal(status, 0, stderr)
      const balances = (await peer.scan().toArray()).map(({ value }) => Number(value))
      assert.ok(balances.some(balance => balance !== 100))
      assert.equal(
        balances.reduce((a, b) => a + b),
        100 * ACCOUNTS.length
      )
      assertWhole(await storedKeys(peer, 'catalog'))
      const ids = (await (await tables(peer).open('numbers')).select({}).toArray()).map(
        row => row.id
      )
      const distinct = new Set(ids)
      assert.equal(distinct.size, ids.length, 'A row is doubled')
      assert.deepEqual(
        earlierRows.filter(id => !distinct.has(id)),
        [],
        'Rows are lost'
      )
    } finally {
      await peer.close()
    }
  }

  it('restore whole, though a peer is killed and another joins meanwhile', async () => {
    cluster = await startCluster({ peers: 4, graceMs: 1000 })
    const { invite } = cluster
    const db = await cluster.connect()
    await db.load(ACCOUNTS)
    await db.settled()
    const acknowledged = []
    const stopWriters = await startWriters(db, acknowledged)
    const exports = []
    try {
      while (acknowledged.length < 10 * ROWS_AT_ONCE) await sleep(20)
      // Its reader stalls, so the faults strike while most of it is still to be read.
      const earlierRows = [...acknowledged]
      const stalled = launch(['export'], { invite })
      await stalled.said(/account/)
      stalled.child.stdout.pause()
      await cluster.peers[1].kill()
      const joined = cluster.add()
      exports.push({
        rows: [...acknowledged],
        ...(await run(['export', '--timeout', '1m'], { invite }))
      })
      await joined
      stalled.child.stdout.resume()
      exports.push({ rows: earlierRows, ...(await stalled.ended) })
    } finally {
      await stopWriters()
    }
    for (const { status, stdout, stderr, rows } of exports) {
      assert.equal(status, 0, stderr)
      await checkRestored(stdout, rows)
    }
  })
})
