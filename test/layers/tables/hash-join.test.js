import assert from 'node:assert/strict'
import fs, { mkdtemp, readdir, rm, writeFile } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { mock } from 'node:test'
import { hashJoin } from '../../../dist/layers/tables/worker/hash-join.js'
import { joinKey, lineOf, rowsIn } from '../../../dist/layers/tables/worker/lines.js'
import { workerStocks } from '../../support/scratch.js'
import { assertSameRows, times } from '../../support/tables.js'

const LIMIT_BYTES = 1024 * 1024

async function* batchesOf(rows) {
  for (let at = 0; at < rows.length; at += 100)
    yield rows.slice(at, at + 100).map(row => lineOf([joinKey(row.key), ''], JSON.stringify(row)))
}

describe("a worker's hash join", () => {
  let dir
  before(async () => {
    dir = await mkdtemp(join(tmpdir(), 'rangemesh-'))
  })
  after(() => rm(dir, { recursive: true }))

  async function run(probe, build, spillDir = dir) {
    const { stocks, open } = workerStocks({ memoryBytes: 2 * LIMIT_BYTES, spillDir })
    const scratch = open()
    const found = []
    try {
      for await (const lines of hashJoin(batchesOf(probe), batchesOf(build), 0, scratch)) {
        found.push(
          ...lines.map(line =>
            rowsIn(line)
              .split('\t')
              .map(text => JSON.parse(text).n)
          )
        )
      }
      assert.equal(stocks.rows.total, 0)
      assert.deepEqual(await readdir(dir), [])
    } finally {
      await scratch.dispose()
    }
    assertSameRows(
      found,
      probe.flatMap(left =>
        build.filter(right => right.key === left.key).map(right => [left.n, right.n])
      )
    )
    return { spilledBytes: stocks.disk.spilledBytes, peakBytes: stocks.peakRowBytes }
  }
  const wide = (count, keyOf) => times(count, n => ({ n, key: keyOf(n), padding: 'é'.repeat(300) }))

  it('stays off the disk when the rows fit', async () => {
    assert.equal(
      (
        await run(
          wide(3000, n => n % 70),
          wide(100, n => n % 50)
        )
      ).spilledBytes,
      0
    )
  })

  it('spills, within its memory, when they do not', async () => {
    const { spilledBytes, peakBytes } = await run(
      wide(3000, n => n),
      wide(6000, n => n % 4000)
    )
    assert.ok(
      spilledBytes > 4 * LIMIT_BYTES && peakBytes <= 1.2 * LIMIT_BYTES,
      `${spilledBytes} ${peakBytes}`
    )
  })

  it('stays within its memory when one key alone does not fit', async () => {
    const { peakBytes } = await run(
      wide(6, n => n % 3),
      wide(6000, () => 1)
    )
    assert.ok(peakBytes <= 1.2 * LIMIT_BYTES, String(peakBytes))
  })

  it('stops spilling before it takes the room that the store needs', async () => {
    const freeMiB = [1000, 200]
    const disk = () => ({ bsize: 2 ** 20, blocks: 10_000, bavail: freeMiB.shift() })
    const statfs = mock.method(fs, 'statfs', async () => disk())
    try {
      await assert.rejects(
        run(
          wide(10, n => n),
          wide(6000, n => n)
        ),
        { code: 'FULL' }
      )
      assert.deepEqual(freeMiB, [])
    } finally {
      statfs.mock.restore()
    }
  })

  it('says where it could not spill', async () => {
    const file = join(dir, 'file')
    await writeFile(file, '')
    await assert.rejects(
      run(
        wide(10, n => n),
        wide(6000, n => n),
        file
      ),
      { code: 'UNAVAILABLE', message: /could not spill to .*file/ }
    )
    await rm(file)
  })
})
