import assert from 'node:assert/strict'
import { spawnSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import {
  cpSync,
  existsSync,
  readFileSync,
  renameSync,
  readdirSync,
  rmSync,
  statSync,
  symlinkSync,
  truncateSync,
  utimesSync,
  writeFileSync
} from 'node:fs'
import { join } from 'node:path'
import { Worker } from 'node:worker_threads'
import fc from 'fast-check'
import { EVERYTHING } from '../../../dist/model/keys/range.js'
import { belongsToMesh, readMemberProfile } from '../../../dist/platform/store/directory.js'
import { openHome } from '../../../dist/platform/store/home.js'
import { Damage } from '../../../dist/platform/store/leveldb/cursor.js'
import { readManifest } from '../../../dist/platform/store/leveldb/manifest.js'
import { verifyTable } from '../../../dist/platform/store/leveldb/table.js'
import { verify } from '../../../dist/platform/store/leveldb/verify.js'
import { Scrubber } from '../../../dist/platform/store/scrubber.js'
import { scope, until } from '../../support/edge.js'
import { contentsOf, KEEP } from '../../support/store-faults.js'

const PROFILE = { key: '', invite: 'an invite', member: true, listen: [] }
const CORRUPT = { code: 'CORRUPT', message: /delete the directory.*join again/ }
const GONE = { code: 'CORRUPT', message: /is gone/ }
const HOME_MODULE = new URL('../../../dist/platform/store/home.js', import.meta.url)

function refusalInProcess(path) {
  const script = `
    import { openHome } from '${HOME_MODULE}'
    await openHome(process.argv[1]).catch(error => console.log(error.code))`
  const args = ['--input-type=module', '-e', script, path]
  return spawnSync(process.execPath, args, { encoding: 'utf8' }).stdout.trim()
}

async function refusalInThread(path) {
  const script = `
    const { parentPort, workerData } = require('node:worker_threads')
    import('${HOME_MODULE}')
      .then(({ openHome }) => openHome(workerData))
      .then(() => 'opened', error => error.code + ' ' + error.message)
      .then(outcome => parentPort.postMessage(outcome))`
  const worker = new Worker(script, { eval: true, workerData: path })
  const [[outcome]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')])
  return outcome
}

function edit(path, change) {
  const bytes = readFileSync(path)
  change(bytes)
  writeFileSync(path, bytes)
}

describe('a data directory', () => {
  const { dir, defer } = scope()

  it('is private, and shows its invite while it is open', async () => {
    const path = join(dir(), 'new', 'peer')
    const home = await openHome(path)
    defer(() => home.close(KEEP))
    assert.equal(await belongsToMesh(path), false)
    await assert.rejects(readMemberProfile(path), { code: 'INVALID_ARGUMENT' })
    await home.save(PROFILE)
    assert.equal((await readMemberProfile(path)).invite, 'an invite')
    if (process.platform !== 'win32')
      assert.deepEqual(
        [path, join(path, 'rangemesh.json')].map(path => statSync(path).mode & 0o777),
        [0o700, 0o600]
      )
  })

  it('is LOCKED in this process, and after that attempt still in another', async () => {
    const path = dir()
    const home = await openHome(path)
    await assert.rejects(openHome(join(path, 'store', '..')), { code: 'LOCKED' })
    assert.equal(refusalInProcess(path), 'LOCKED')
    await home.close(KEEP)
    await (await openHome(path)).close(KEEP)
  })

  it('is LOCKED in a worker thread, by any path, and after that still in another process', async () => {
    const [path, link] = [dir(), join(dir(), 'link')]
    symlinkSync(path, link, 'junction')
    const home = await openHome(path)
    defer(() => home.close(KEEP))
    writeFileSync(join(home.spillDir, 'rows'), '')
    for (const way of [path, link]) {
      assert.match(await refusalInThread(way), /^LOCKED .* in this process/)
      assert.equal(refusalInProcess(path), 'LOCKED')
    }
    assert.deepEqual(readdirSync(home.spillDir), ['rows'])
  })

  const LOSSES = {
    deleted: path => rmSync(path, { recursive: true }),
    moved: path => renameSync(path, join(dir(), 'moved')),
    'replaced by a copy'(path) {
      const moved = join(dir(), 'moved')
      renameSync(path, moved)
      cpSync(moved, path, { recursive: true })
    }
  }
  for (const [how, lose] of Object.entries(LOSSES)) {
    it(`acknowledges no write once it is ${how}, and leaves the path alone`, async function () {
      // Windows does not let go of a directory with open files.
      if (process.platform === 'win32') this.skip()
      const path = join(dir(), 'peer')
      const list = () => existsSync(path) && readdirSync(path, { recursive: true })
      const home = await openHome(path)
      lose(path)
      const before = list()
      await assert.rejects(home.store.write({ keys: ['k'], values: ['v'] }, []), GONE)
      await assert.rejects(home.save(PROFILE), GONE)
      await home.close({ erase: true })
      assert.deepEqual(list(), before)
    })
  }

  it('is refused, untouched, if it is foreign or of a newer format', async () => {
    for (const [name, text, code] of [
      ['notes.txt', 'mine', 'INVALID_ARGUMENT'],
      ['rangemesh.json', '{"format":99}', 'INCOMPATIBLE']
    ]) {
      const path = dir()
      writeFileSync(join(path, name), text)
      await assert.rejects(openHome(path), { code })
      await assert.rejects(openHome(join(path, name)), { code: 'INVALID_ARGUMENT' })
      assert.deepEqual([readdirSync(path), readFileSync(join(path, name), 'utf8')], [[name], text])
    }
  })

  it('is as new once erased', async () => {
    const path = dir()
    const home = await openHome(path)
    await home.save(PROFILE)
    await home.store.write({ keys: ['k'], values: ['v'] }, [])
    await home.close({ erase: true })
    const again = await openHome(path)
    defer(() => again.close(KEEP))
    assert.deepEqual([again.profile.invite, again.store.get('k')], ['', undefined])
  })
})

describe('a damaged data directory', () => {
  const shared = scope(after)
  const { dir, defer } = scope()
  const keys = Array.from({ length: 3000 }, (_, i) => `key ${String(i).padStart(4, '0')}`)
  const values = keys.map((key, i) =>
    i < 1000 ? key.repeat(9) : createHash('sha512').update(key).digest('hex')
  )
  const samples = {}

  /**
   * The first 2,000 keys end up in a table, and the rest in the log, the last batch over several
   * blocks.
   */
  before(async () => {
    const path = (samples.stopped = shared.dir())
    let home = await openHome(path)
    const write = (from, to) =>
      home.store.write({ keys: keys.slice(from, to), values: values.slice(from, to) }, [])
    await home.save(PROFILE)
    await write(0, 2000)
    await home.close(KEEP)
    home = await openHome(path)
    for (let from = 2000; from < 2500; from += 50) await write(from, from + 50)
    samples.lastBatchAt = statSync(fileIn(path, /\.log$/)).size
    await write(2500, 3000)
    cpSync(path, (samples.crashed = shared.dir()), { recursive: true })
    await home.close(KEEP)
  })

  function fileIn(path, pattern) {
    return join(
      path,
      'store',
      readdirSync(join(path, 'store')).find(name => pattern.test(name))
    )
  }

  function copyOf(sample) {
    const path = dir()
    cpSync(samples[sample], path, { recursive: true })
    return path
  }

  const FILES = { table: /\.ldb$/, log: /\.log$/, manifest: /^MANIFEST/, CURRENT: /^CURRENT/ }
  for (const [what, pattern] of Object.entries(FILES)) {
    it(`gives CORRUPT, each time, when the ${what} is missing`, async () => {
      for (const path of [copyOf('stopped'), copyOf('crashed')]) {
        rmSync(fileIn(path, pattern))
        for (let i = 0; i < 2; i++) await assert.rejects(openHome(path), CORRUPT)
      }
    })

    it(`gives CORRUPT when a bit of the ${what} has flipped`, async () => {
      const path = copyOf('crashed')
      const file = fileIn(path, pattern)
      const sound = readFileSync(file)
      // A table's footer is padded, and a block's last bytes may be: nothing reads those.
      const places = fc
        .nat(sound.length - (what === 'table' ? 49 : 1))
        .filter(at => at % 32768 < 32762)
      await fc.assert(
        fc.asyncProperty(places, fc.nat(7), async (at, bit) => {
          writeFileSync(file, sound)
          edit(file, bytes => {
            bytes[at] ^= 1 << bit
          })
          await assert.rejects(contentsOf(path), CORRUPT)
        }),
        { numRuns: 25, endOnFailure: true }
      )
    })

    it(`gives CORRUPT when the ${what} was cut after a clean stop`, async () => {
      const path = copyOf('stopped')
      truncateSync(fileIn(path, pattern), statSync(fileIn(path, pattern)).size - 3)
      await assert.rejects(openHome(path), CORRUPT)
    })
  }

  it('finds damage in the background in the tables that it had no time for, and passes over those that are gone', async () => {
    const path = copyOf('stopped')
    const table = fileIn(path, /\.ldb$/)
    edit(table, bytes => {
      bytes[10] ^= 1
    })
    await assert.rejects(verify(join(path, 'store'), 0), /fails its checksum/)
    // Rot leaves a file's times alone.
    utimesSync(table, 0, 0)
    const { later } = await verify(join(path, 'store'), 0)
    const obstacles = [new Error('EMFILE: too many open files')]
    const hindered = () => (obstacles.length > 0 ? Promise.reject(obstacles.pop()) : later[0]())
    let damage
    const scrubber = new Scrubber([hindered], assert.fail, error => {
      damage = error
    })
    defer(() => scrubber.stop())
    assert.ok((await until(() => damage)) instanceof Damage)
    rmSync(table)
    await later[0]()
    await assert.rejects(verify(join(path, 'store'), 0), /is missing/)
  })

  it('gives CORRUPT when its profile is changed or missing', async () => {
    const path = copyOf('stopped')
    edit(join(path, 'rangemesh.json'), bytes => bytes.write('my', bytes.indexOf('an invite')))
    await assert.rejects(openHome(path), CORRUPT)
    rmSync(join(path, 'rangemesh.json'))
    await assert.rejects(openHome(path), CORRUPT)
  })

  it('takes a log whose last write is cut short or has a blank page for a crash', async () => {
    const { lastBatchAt } = samples
    for (const written of [1, 7, 500, 40_000]) {
      const path = copyOf('crashed')
      truncateSync(fileIn(path, FILES.log), lastBatchAt + written)
      assert.deepEqual(await contentsOf(path), values.slice(0, 2500))
    }
    const path = copyOf('crashed')
    const page = Math.ceil(lastBatchAt / 4096) * 4096
    edit(fileIn(path, FILES.log), bytes => bytes.fill(0, page, page + 4096))
    assert.deepEqual(await contentsOf(path), values.slice(0, 2500))
  })

  it('gives CORRUPT for a blank page that acknowledged writes follow', async () => {
    const path = copyOf('crashed')
    edit(fileIn(path, FILES.log), bytes => bytes.fill(0, 4096, 8192))
    await assert.rejects(openHome(path), CORRUPT)
  })

  it('opens whole when only its mutex is damaged', async () => {
    const path = copyOf('stopped')
    writeFileSync(join(path, 'rangemesh.lock', 'CURRENT'), 'rubbish')
    assert.deepEqual(await contentsOf(path), values)
    assert.ok(existsSync(join(path, 'store', 'CLOSED')))
  })

  it('gives CORRUPT for a value that rots while it is open', async () => {
    const path = copyOf('stopped')
    const table = fileIn(path, FILES.table)
    const home = await openHome(path)
    defer(() => home.close(KEEP))
    edit(table, bytes => {
      bytes[bytes.indexOf(values[1500].slice(40, 56))] ^= 1
    })
    assert.throws(() => home.store.get(keys[1500]), CORRUPT)
    await assert.rejects(home.store.page(EVERYTHING, { limit: 1e6, maxBytes: 1e9 }), CORRUPT)
  })

  it('reads random and truncated bytes as damage, and nothing worse', () => {
    const table = readFileSync(fileIn(samples.stopped, FILES.table))
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 200 }), fc.nat(table.length - 1), (noise, length) => {
        for (const bytes of [
          Buffer.from(noise),
          Buffer.concat([noise, table.subarray(-8)]),
          table.subarray(0, length)
        ]) {
          assert.throws(() => verifyTable(bytes), Damage)
          assert.throws(() => readManifest(bytes.subarray(0, 2000), true), Damage)
        }
      }),
      { numRuns: 500 }
    )
  })
})
