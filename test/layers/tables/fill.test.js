import assert from 'node:assert/strict'
import { RangemeshError } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { LEAST_FILL_ROWS, ROWS_BEFORE_RUNS } from '../../../dist/layers/tables/limits.js'
import { findTable } from '../../../dist/layers/tables/storage/catalog.js'
import { StoredTable } from '../../../dist/layers/tables/storage/stored-table.js'
import { Writer } from '../../../dist/layers/tables/storage/writer.js'
import { gate, sharedMesh } from '../../support/shared-mesh.js'
import { assertSameRows, times } from '../../support/tables.js'

describe('a large insert into an empty table', () => {
  const mesh = sharedMesh(1)
  const rows = times(LEAST_FILL_ROWS, n => ({ n, part: n % 4 }))
  const others = times(100, n => ({ n: -n, part: n % 4 }))
  let db, table, stored
  let count = 0

  async function create(options) {
    db = tables(mesh.client)
    table = await db.create(`t${count++}`, options)
    stored = new StoredTable(mesh.client, await findTable(mesh.client, table.name, {}))
  }

  /** Inserts, and runs `between` when the rows are loaded but not yet committed. */
  async function insertAround(between, call = {}) {
    await create({ grid: ['part'], cellRows: 40 })
    const space = stored.rows
    const load = async (entries, options) => {
      await space.load(entries, options)
      await between()
    }
    const bound = name => space[name].bind(space)
    stored.rows = { load, scan: bound('scan'), clear: bound('clear') }
    return new Writer(stored).insert(rows, call)
  }

  const storedKeys = () => new StoredTable(mesh.client, stored.definition).rows.count()

  async function assertHolds(expected) {
    assertSameRows(await table.select().toArray(), expected)
    assert.equal((await table.describe()).rows, expected.length)
    assert.equal(await storedKeys(), expected.length)
  }

  it('takes the rows that its array had at the call', async () => {
    await create()
    const array = rows.slice(0, 3)
    const inserting = table.insert(array)
    array.length = 0
    assert.equal(await inserting, 3)
  })

  it('shows no row before its commit, and keeps those that others insert meanwhile', async () => {
    await insertAround(async () => {
      await table.insert(others.slice(0, 5))
      assert.equal(await table.select().count(), 5)
      assert.equal(await storedKeys(), rows.length + 5)
    })
    await assertHolds([...rows, ...others.slice(0, 5)])
  })

  it('inserts each row once though the grid is split meanwhile', async () => {
    await insertAround(() => table.insert(others))
    await assertHolds([...rows, ...others])
  })

  it('goes on by transactions if its load fails', async () => {
    await insertAround(() => Promise.reject(new RangemeshError('OUTCOME_UNKNOWN', 'No answer.')))
    await assertHolds(rows)
  })

  it('leaves nothing when it is aborted, or the table is dropped', async () => {
    const stop = new AbortController()
    const abort = () => {
      stop.abort()
      stop.signal.throwIfAborted()
    }
    await assert.rejects(insertAround(abort, { signal: stop.signal }), { name: 'AbortError' })
    await assertHolds([])
    await assert.rejects(
      insertAround(() => db.drop(table.name)),
      /has been dropped/
    )
    assert.equal(await storedKeys(), 0)
  })

  it('is cleared away by the next writer if its own dies', async () => {
    const loaded = gate()
    void insertAround(() => new Promise(() => loaded.open()))
    await loaded
    await table.insert(others)
    await assertHolds(others)
  })

  it('leaves nothing of a table without a grid that is dropped meanwhile', async () => {
    await create()
    async function* input() {
      yield* times(ROWS_BEFORE_RUNS, n => ({ n }))
      assert.equal(await table.select().count(), ROWS_BEFORE_RUNS)
      await db.drop(table.name)
      yield* others
    }
    await assert.rejects(table.insert(input()), /has been dropped/)
    assert.equal(await storedKeys(), 0)
  })
})
