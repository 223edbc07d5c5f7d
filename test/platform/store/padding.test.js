import assert from 'node:assert/strict'
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { join } from 'node:path'
import { ClassicLevel } from 'classic-level'
import fc from 'fast-check'
import { openHome } from '../../../dist/platform/store/home.js'
import { Level } from '../../../dist/platform/store/leveldb/checked-iterator.js'
import { unpaddedLength } from '../../../dist/platform/store/leveldb/log.js'
import { NativeBatch } from '../../../dist/platform/store/leveldb/native-batch.js'
import { verify } from '../../../dist/platform/store/leveldb/verify.js'
import { scope } from '../../support/edge.js'
import { contentsOf, KEEP } from '../../support/store-faults.js'

const CORRUPT = { code: 'CORRUPT' }
const BLOCK = 32768

describe("a log of LevelDB's that is padded", () => {
  const shared = scope(after)
  const { dir, defer } = scope()
  // The last write takes several blocks.
  const values = Array.from({ length: 60 }, (_, i) => `${i} `.repeat(i < 59 ? 3500 : 20_000))
  const samples = {}
  let lastWrite

  const logIn = path => {
    const name = readdirSync(join(path, 'store')).find(name => name.endsWith('.log'))
    return join(path, 'store', name)
  }
  const lengthOf = path => unpaddedLength(readFileSync(logIn(path)))

  before(async function () {
    if (process.platform !== 'linux') this.skip()
    const path = (samples.stopped = shared.dir())
    const home = await openHome(path)
    await home.save({ key: '', invite: 'an invite', member: true, listen: [] })
    for (const [i, value] of values.entries()) {
      const from = lengthOf(path)
      await home.store.write({ keys: [String(100 + i)], values: [value] }, [])
      lastWrite = { from, to: lengthOf(path) }
    }
    cpSync(path, (samples.crashed = shared.dir()), { recursive: true })
    await home.close(KEEP)
  })

  function copyOf(sample, change = () => {}) {
    const path = dir()
    cpSync(samples[sample], path, { recursive: true })
    const log = readFileSync(logIn(path))
    change(log)
    writeFileSync(logIn(path), log)
    return path
  }

  it('is overwritten, so that LevelDB alone finds every write', async () => {
    const path = copyOf('crashed')
    assert.ok(readFileSync(logIn(path)).length > lastWrite.to + BLOCK)
    const db = new ClassicLevel(join(path, 'store'))
    defer(() => db.close())
    assert.equal((await db.keys({ gte: 'k', lt: 'l' }).all()).length, values.length)
  })

  it('opens whole after a stop and after a crash', async () => {
    for (const sample of ['stopped', 'crashed'])
      assert.deepEqual(await contentsOf(copyOf(sample)), values)
  })

  it('keeps a last write that ends in zeros', async () => {
    const path = dir()
    const home = await openHome(path)
    await home.save({ key: '', invite: 'an invite', member: true, listen: [] })
    await home.store.write({ keys: ['k'], values: ['\0'.repeat(40_000)] }, [])
    await home.close(KEEP)
    assert.deepEqual(await contentsOf(path), ['\0'.repeat(40_000)])
  })

  it('drops a last write that a kill cut short at any byte', async () => {
    const { from, to } = lastWrite
    const border = Math.ceil(from / BLOCK) * BLOCK
    for (const at of [from + 1, from + 6, from + 7, border - 1, border, border + 5, to - 1]) {
      const path = copyOf('crashed', log => log.fill(0, at))
      assert.deepEqual(await contentsOf(path), values.slice(0, -1), `cut at ${at}`)
    }
  })

  it('drops a last write of which a power cut kept only some sectors', () => {
    const { from, to } = lastWrite
    const sector = fc.integer({ min: from >> 9, max: (to - 1) >> 9 })
    const stretches = fc.array(fc.tuple(sector, fc.integer({ min: 1, max: 80 })), { minLength: 1 })
    const property = fc.asyncProperty(stretches, async lost => {
      const path = copyOf('crashed', log => {
        for (const [first, count] of lost)
          log.fill(0, Math.max(from, first << 9), Math.min(to, (first + count) << 9))
      })
      assert.deepEqual(await contentsOf(path), values.slice(0, -1))
    })
    return fc.assert(property, { numRuns: 20 })
  })

  it('gives CORRUPT for a flipped bit, and for zeros in place of what was acknowledged', async () => {
    const { from, to } = lastWrite
    for (const path of [
      copyOf('crashed', log => (log[to - 10] ^= 1)),
      copyOf('crashed', log => (log[from + 4] ^= 1)),
      copyOf('crashed', log => log.fill(0, from - 4096, from)),
      copyOf('stopped', log => log.fill(0, from)),
      copyOf('stopped', log => log.fill(0, to - 1))
    ])
      await assert.rejects(openHome(path), CORRUPT)
  })

  it('is not taken for damaged when writes overtake the check that reads it', async () => {
    const path = copyOf('crashed')
    const file = await open(logIn(path))
    const handles = Object.getPrototypeOf(file)
    const { read } = handles
    await file.close()
    let isOvertaken = false
    handles.read = async function (buffer, ...rest) {
      const result = await read.call(this, buffer, ...rest)
      if (result.bytesRead > lastWrite.to && !isOvertaken) {
        isOvertaken = true
        buffer.fill(0, lastWrite.from - 4096, lastWrite.from)
      }
      return result
    }
    defer(() => (handles.read = read))
    await verify(join(path, 'store'))
    assert.ok(isOvertaken)
  })
})

describe('a native batch', () => {
  const { dir } = scope()

  it('is used again, empty, and is refused once LevelDB has closed', async () => {
    const db = new Level(dir())
    await db.open()
    const first = NativeBatch.of(db)
    first.add('old', 'value')
    await first.write(8)
    await db.del('old')
    const second = NativeBatch.of(db)
    second.add('new', 'value')
    await second.write(8)
    assert.deepEqual([second === first, await db.keys().all()], [true, ['new']])
    const late = NativeBatch.of(db)
    late.add('late', 'value')
    await db.close()
    await assert.rejects(late.write(9), { code: 'CLOSED' })
  })
})
