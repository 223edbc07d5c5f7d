import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import fs, { cpSync, linkSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs'
import { syncBuiltinESMExports } from 'node:module'
import { join } from 'node:path'
import timers, { setImmediate as nextTurn } from 'node:timers/promises'
import { ClassicLevel } from 'classic-level'
import { EVERYTHING } from '../../../dist/model/keys/range.js'
import { openHome } from '../../../dist/platform/store/home.js'
import { scope, until } from '../../support/edge.js'
import {
  KEEP,
  KEYS,
  OBSTACLES,
  assertReadsFail,
  assertReadsWork,
  newestTable,
  readPast,
  valueOf,
  writeSample
} from '../../support/store-faults.js'

const CORRUPT = { code: 'CORRUPT' }
const SUPPORT = new URL('../../support/store-faults.js', import.meta.url)
const HOME = new URL('../../../dist/platform/store/home.js', import.meta.url)

function overwrite(path, bytes, at) {
  const file = fs.openSync(path, 'r+')
  fs.writeSync(file, bytes, 0, bytes.length, at)
  fs.closeSync(file)
}

/** Runs `script` in a process that may have few files open. It finds `path` as a variable. */
function withFewFiles(script, path) {
  const whole = `
    import * as support from '${SUPPORT}'
    import { openHome } from '${HOME}'
    const path = process.argv[1]
    ${script}`
  const node = [process.execPath, '--input-type=module', '-e', whole, path]
  return execFileSync('sh', ['-c', 'ulimit -n 100; exec "$@"', 'sh', ...node], { encoding: 'utf8' })
}

describe('a store on a faulty disk', () => {
  const shared = scope(after)
  const { dir, defer } = scope()
  let sample, path

  before(async function () {
    if (process.platform === 'win32') this.skip()
    await writeSample((sample = shared.dir()))
  })

  beforeEach(() => {
    cpSync(sample, (path = dir()), { recursive: true })
  })

  async function open() {
    const home = await openHome(path)
    defer(() => home.close(KEEP))
    return home.store
  }

  function replace(object, name, wrap) {
    const real = object[name]
    const set = value => {
      object[name] = value
      syncBuiltinESMExports()
    }
    set(wrap(real))
    defer(() => set(real))
  }

  describe('with a table that cannot be opened', () => {
    for (const obstacle of ['EACCES', 'ENOENT'])
      it(`fails every read under ${obstacle}, and is whole afterwards`, () =>
        readPast(obstacle, path))

    it('fails every read under EMFILE, and is whole afterwards', () => {
      const script = `await support.readPast('EMFILE', path); console.log('whole')`
      assert.equal(withFewFiles(script, path), 'whole\n')
    })

    async function failCompaction(store) {
      const end = OBSTACLES.ENOENT(newestTable(path))
      store.reclaim(EVERYTHING)
      await until(() => readFileSync(join(path, 'store/LOG'), 'utf8').includes('Compaction error'))
      return end
    }

    it('holds a write back after a compaction has failed, and then makes it', async () => {
      const home = await openHome(path)
      const end = await failCompaction(home.store)
      let lost = 0
      home.store.pin(() => lost++)
      const written = [home.store.write({ keys: [], values: [] }, [['zebra', 'first']])]
      await nextTurn()
      written.push(home.store.write({ keys: [], values: [] }, [['zero', 'second']]))
      end()
      await Promise.all(written)
      assert.equal(lost, 1)
      await assertReadsWork(home.store)
      await home.close(KEEP)
      const store = await open()
      assert.deepEqual((await store.records('z')).flat(), ['zebra', 'first', 'zero', 'second'])
      await assertReadsWork(store)
    })

    it('gives that write up on closing, and not as a read that failed', async () => {
      const store = await open()
      await failCompaction(store)
      const written = store.write({ keys: ['k'], values: ['v'] }, [])
      await Promise.all([store.close(), assert.rejects(written, /disk .* failed/)])
    })

    it('outlasts a lack of descriptors when it needs a new log', () => {
      const script = `
        const { store } = await openHome(path)
        await store.write({ keys: ['large'], values: ['v'.repeat(13e6)] }, [])
        setTimeout(support.OBSTACLES.EMFILE(), 300)
        await store.write({ keys: ['small'], values: ['v'] }, [])
        console.log(store.get('large').length, store.get('small'))`
      assert.equal(withFewFiles(script, path), '13000000 v\n')
    })
  })

  it('loses no write of a log that LevelDB could not read as it opened', async () => {
    const home = await openHome(path)
    await home.store.write({ keys: ['\xff', KEYS[0]], values: ['\xfe', null] }, [['r', 'text']])
    await home.store.write({ keys: ['\xff'], values: ['later'] }, [])
    await home.close(KEEP)
    const folder = join(path, 'store')
    const log = readdirSync(folder).find(name => name.endsWith('.log'))
    replace(
      ClassicLevel.prototype,
      '_open',
      real =>
        function (options) {
          if (this.location === folder) {
            rmSync(join(folder, log))
            fs.symlinkSync('nowhere', join(folder, log))
          }
          return real.call(this, options)
        }
    )
    const store = await open()
    assert.deepEqual(
      [store.get('\xff'), store.get(KEYS[0]), await store.records('r')],
      ['later', undefined, [['r', 'text']]]
    )
  })

  describe('with a table that is damaged while it runs', () => {
    it('fails every read of a block that makes no sense, even if nothing told of the change', async () => {
      const [table, link] = [newestTable(path), join(dir(), 'link')]
      linkSync(table, link)
      const store = await open()
      overwrite(link, Buffer.alloc(statSync(link).size * 0.9, 0xff), 0)
      await assertReadsFail(store, CORRUPT)
      assert.equal(store.failure, undefined)
    })

    const DAMAGE = {
      'blocks of zeros': table => overwrite(table, Buffer.alloc(40_000), 0),
      'a changed key': table =>
        overwrite(table, Buffer.from('j'), readFileSync(table).indexOf('ey 000'))
    }
    for (const [what, damage] of Object.entries(DAMAGE)) {
      it(`fails every read and write after ${what}`, async () => {
        const store = await open()
        await store.page({ low: 'x', high: 'y' }, { limit: 1, maxBytes: 1 })
        damage(newestTable(path))
        await assert.rejects(store.page(EVERYTHING, { limit: 1, maxBytes: 1e9 }), CORRUPT)
        assert.throws(() => store.get(KEYS[0]), CORRUPT)
        await assert.rejects(store.write({ keys: ['k'], values: ['v'] }, []), CORRUPT)
      })
    }

    it('finds a changed key that nothing told of in its daily round', async () => {
      const [table, link] = [newestTable(path), join(dir(), 'link')]
      linkSync(table, link)
      replace(
        timers,
        'setTimeout',
        real =>
          (ms, ...rest) =>
            real(Math.min(ms, 20), ...rest)
      )
      const store = await open()
      DAMAGE['a changed key'](link)
      assert.equal((await until(() => store.failure)).code, 'CORRUPT')
    })

    it('fails every read of one that is cut short, and the process lives', () => {
      const script = `
        const { truncateSync } = await import('node:fs')
        const { store } = await openHome(path)
        store.get(support.KEYS[300])
        truncateSync(support.newestTable(path), 100)
        await support.assertReadsFail(store, { code: 'CORRUPT' })
        console.log('alive')`
      assert.equal(withFewFiles(script, path), 'alive\n')
    })

    it('takes neither a compaction nor a new mode for damage', async () => {
      const store = await open()
      const table = newestTable(path)
      fs.chmodSync(table, 0o600)
      await store.write({ keys: KEYS, values: KEYS.map(valueOf) }, [])
      store.reclaim(EVERYTHING)
      await until(() => !fs.existsSync(table))
      await assertReadsWork(store)
    })
  })

  it('syncs its folder once LevelDB has named its new manifest', async () => {
    const folder = join(path, 'store')
    const current = () => readFileSync(join(folder, 'CURRENT'), 'utf8')
    let synced
    replace(fs.promises, 'open', real => async (name, ...rest) => {
      const file = await real(name, ...rest)
      const sync = file.sync.bind(file)
      if (name === folder) file.sync = () => sync((synced = current()))
      return file
    })
    await open()
    assert.equal(synced, current())
  })

  describe('asked for its free space', () => {
    const report = changes =>
      replace(fs, 'statfsSync', real => where => ({ ...real(where), ...changes }))

    it('counts in blocks, whatever the best size of a transfer', async function () {
      if (process.platform !== 'linux') this.skip()
      const blockBytes = Number(execFileSync('stat', ['-f', '-c', '%S', path]))
      report({ bsize: 2 ** 20, blocks: 2 ** 31 / blockBytes, bavail: 2 ** 30 / blockBytes })
      assert.equal((await open()).freeBytes(), 2 ** 30 - 2 ** 27)
    })

    it('has room on a file system that reports no blocks', async () => {
      report({ blocks: 0, bavail: 0 })
      assert.equal((await open()).freeBytes(), 2 ** 40)
    })
  })
})
