// Nothing here waits for a network or a disk, so each turn of the event loop is a pause of the
// work.
import assert from 'node:assert/strict'
import { inValueOrder } from '../../../dist/layers/facts/long-values.js'
import { storedValue } from '../../../dist/layers/facts/values.js'
import { parseWhere } from '../../../dist/layers/tables/condition.js'
import { wholeGrid } from '../../../dist/layers/tables/grid/grid.js'
import { Degrees } from '../../../dist/layers/tables/plan/degrees.js'
import { planJoin } from '../../../dist/layers/tables/plan/join-plan.js'
import { ID_CHARS } from '../../../dist/layers/tables/storage/format.js'
import { readStep } from '../../../dist/layers/tables/storage/read-step.js'
import { Writer } from '../../../dist/layers/tables/storage/writer.js'
import { hashJoin } from '../../../dist/layers/tables/worker/hash-join.js'
import { lineOf } from '../../../dist/layers/tables/worker/lines.js'
import { workerStocks } from '../../support/scratch.js'
import { times } from '../../support/tables.js'
import { turnsDuring } from '../../support/turns.js'

const WHOLE = { box: [], after: '', until: 'g' }
const LARGE_ROW = { text: 'x'.repeat(1_000_000) }

/** A stored table of one cell. */
function tableOf(rows) {
  const entries = rows.map((row, id) => ({
    key: String(id).padStart(ID_CHARS, '0'),
    value: JSON.stringify(row)
  }))
  return {
    definition: { dimensions: [] },
    knownDirectory: () => ({ grid: wholeGrid(0), previous: null }),
    stillHolds: () => true,
    rows: { scan: () => entries }
  }
}

async function assertPauses(least, work) {
  const turns = await turnsDuring(work)
  assert.ok(turns >= least, `it paused ${turns} times`)
}

async function drain(items) {
  for await (const item of items) assert.ok(item)
}

describe('a peer gets to its event loop', () => {
  it('while it tests rows against a condition of thousands of columns', async () => {
    const condition = parseWhere(Object.fromEntries(times(5000, n => [`c${n}`, { ne: 1 }])))
    await assertPauses(30, () =>
      readStep(tableOf(times(2000, n => ({ n }))), [WHOLE], condition, {})
    )
  })

  it('between large rows that it reads, for however many queries', async () => {
    const read = () =>
      readStep(
        tableOf([LARGE_ROW]),
        times(4, () => WHOLE),
        [],
        {}
      )
    await assertPauses(16, () => Promise.all(times(4, read)))
  })

  it('between large rows that it checks for an insert', async () => {
    const rows = [...times(10, () => LARGE_ROW), 'not a row']
    await assertPauses(10, () => assert.rejects(new Writer(tableOf([])).insert(rows, {}), /Row 11/))
  })

  it('while one join makes many rows that the next one drops', async () => {
    const scratch = workerStocks().open()
    const rows = (count, key) => [times(count, () => lineOf([key, ''], '{"n":1}'))]
    const many = hashJoin(rows(1000, 'same'), rows(1000, 'same'), 0, scratch)
    await assertPauses(30, () => drain(hashJoin(many, rows(1, 'other'), 0, scratch)))
  })

  it("between the passes of a join's plan", async () => {
    const degrees = new Degrees()
    for (let n = 0; n < 1000; n++) degrees.add(n, n, 1)
    const problem = { strategy: 'balanced', workers: 4, degrees, otherRows: [100, 100] }
    await assertPauses(8, () => planJoin(problem))
  })

  it('between the long values of facts that it puts in order', async () => {
    const facts = times(10, n => LARGE_ROW.text + n).map(value => ({
      value,
      fact: { type: 'value', value: storedValue(value) }
    }))
    await assertPauses(10, () => drain(inValueOrder(facts, undefined, undefined, false)))
  })
})
