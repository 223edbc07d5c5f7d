import assert from 'node:assert/strict'
import { connect } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { cellAt, splitAt } from '../../../dist/layers/tables/grid/grid.js'
import { findTable } from '../../../dist/layers/tables/storage/catalog.js'
import { readStep } from '../../../dist/layers/tables/storage/read-step.js'
import { Reshaper } from '../../../dist/layers/tables/storage/reshape.js'
import { StoredTable } from '../../../dist/layers/tables/storage/stored-table.js'
import {
  assertSameRows,
  matches,
  nestedLoops,
  row,
  sample,
  startPeers,
  times,
  where
} from '../../support/tables.js'

const ROUNDS = Number(process.env.ROUNDS ?? 1)

describe('a table whose cells split and merge', () => {
  let peers, client, db
  before(async () => {
    peers = await startPeers(4, { slack: 8, epsilon: 0.1 })
    client = await connect(peers[0].invite)
    db = tables(client)
  })
  after(() => Promise.all([client, ...peers].map(handle => handle.close())))

  const rows = times(60, n => ({ n }))
  const stored = async name => new StoredTable(client, await findTable(client, name, {}))

  async function oneCell(name) {
    const table = await db.create(name, { grid: ['n'], cellRows: 40 })
    await table.insert(rows)
    return table
  }

  /** Leaves things as a writer does that dies just after it has changed the directory. */
  async function beginSplit(name) {
    const table = await stored(name)
    const { directory } = await table.survey({})
    await table.replaceDirectory(
      directory,
      { grid: splitAt(directory.grid, 0, 30), previous: directory.grid },
      {}
    )
  }

  async function assertAtRest(name) {
    const table = await stored(name)
    const { directory, tally } = await table.survey({})
    assert.equal(directory.previous, null)
    const sizes = new Map()
    for await (const { key, value } of table.rows.scan()) {
      const cell = key.split('/')[0]
      assert.equal(
        cell,
        cellAt(
          directory.grid,
          table.definition.dimensions
            .map(({ column }) => JSON.parse(value)[column] ?? null)
            .map(at => at?.slice?.(0, 64) ?? at)
        )
      )
      sizes.set(cell, (sizes.get(cell) ?? 0) + 1)
    }
    assert.deepEqual(new Map(tally.stored().cells), sizes)
  }

  /** Reads the rows from 30 up, and runs `meanwhile` just before the scan with this number. */
  async function readUpperHalf(name, scanNumber, meanwhile) {
    const table = await stored(name)
    const space = table.rows
    let scans = 0
    table.rows = {
      async *scan(...args) {
        if (++scans === scanNumber) await meanwhile()
        yield* space.scan(...args)
      }
    }
    const { found, rest } = await readStep(
      table,
      [{ box: [[30, null]], after: '', until: 'g' }],
      [],
      {}
    )
    assert.ok(scans >= scanNumber && rest.length === 0)
    return found.map(({ text }) => JSON.parse(text))
  }
  const finish = async name => {
    await new Reshaper(await stored(name)).settle({})
  }

  it('shows a row once that moves between the reads of its old cell and its new one', async () => {
    await oneCell('between')
    await beginSplit('between')
    assertSameRows(await readUpperHalf('between', 2, () => finish('between')), rows.slice(30))
  })

  it('shows a row that left its cell after the reader had looked at the directory', async () => {
    await oneCell('stale')
    const split = async () => {
      await beginSplit('stale')
      await finish('stale')
    }
    assertSameRows(await readUpperHalf('stale', 1, split), rows.slice(30))
  })

  it('is whole after a crash in mid-split, and the next writer finishes the split', async () => {
    const table = await oneCell('crashed')
    await beginSplit('crashed')
    assertSameRows(await table.select({ n: { gte: 20 } }).toArray(), rows.slice(20))
    assert.equal(
      (await db.join('crashed', { same: { table: 'crashed', on: 'n' } }).toArray()).length,
      60
    )
    assert.equal(await (await db.open('crashed')).delete({ n: { in: [5, 45] } }), 2)
    await assertAtRest('crashed')
    assertSameRows(
      await table.select().toArray(),
      rows.filter(({ n }) => n !== 5 && n !== 45)
    )
  })

  it('does not bring back a row that was deleted while a mover held it', async () => {
    const table = await oneCell('deleted')
    await beginSplit('deleted')
    const mover = await stored('deleted')
    const edit = mover.edit.bind(mover)
    // The table's own writer has looked at the grid lately, so this small delete leaves the split
    // unfinished.
    mover.edit = async (...args) => {
      await table.delete({ n: 45 })
      return await edit(...args)
    }
    await new Reshaper(mover).settle({})
    assertSameRows(
      await table.select().toArray(),
      rows.filter(({ n }) => n !== 45)
    )
    await assertAtRest('deleted')
  })

  it('agrees with nested loops while two writers churn it and ranges move', async () => {
    const data = {
      live: sample(row, 200, 4).map((each, n) => ({ ...each, n, stays: true })),
      fixed: sample(row, 25, 5)
    }
    const table = await db.create('live', { grid: { a: 0.5, n: 0.5 }, cellRows: 20 })
    await table.insert(data.live)
    await (await db.create('fixed')).insert(data.fixed)
    const movedBefore = (await client.status()).moved.keys
    const sizesSeen = new Set()

    async function churn(peer, writer) {
      const own = await tables(peer).open('live')
      for (let round = 0; round < ROUNDS; round++) {
        const extra = sample(row, 450, 10 * writer + round).map((each, n) => ({
          ...each,
          n: n / 2,
          writer
        }))
        for (let at = 0; at < extra.length; at += 150) await own.insert(extra.slice(at, at + 150))
        sizesSeen.add((await own.describe()).cells)
        await peer.settled()
        assert.equal(await own.delete({ writer }), extra.length)
      }
    }
    let isChurning = true
    async function query() {
      const joins = [
        { fixed: { on: ['a', 'c'] } },
        { fixed: { on: ['a', 'c'] }, too: { table: 'fixed', on: ['c', 'c'] } }
      ]
      const conditions = sample(where, 50, 6)
      for (let i = 0; isChurning || i < 2; i++) {
        const asked = i % 2 === 0 ? {} : conditions[i % conditions.length]
        const found = await table.select(asked).toArray()
        assertSameRows(
          found.filter(({ stays }) => stays),
          data.live.filter(each => matches(each, asked)),
          asked
        )
        assertSameRows(
          await db.join('live', joins[i % 2], { where: { stays: true } }).toArray(),
          nestedLoops(data, 'live', joins[i % 2])
        )
        sizesSeen.add((await table.describe()).cells)
      }
    }
    const churning = Promise.all([churn(peers[1], 1), churn(peers[2], 2)]).finally(() => {
      isChurning = false
    })
    await Promise.all([churning, query()])

    assert.ok(
      sizesSeen.size > 2 && (await client.status()).moved.keys > movedBefore,
      'cells split and ranges moved'
    )
    assertSameRows(await table.select().toArray(), data.live)
    await assertAtRest('live')
  })
})
