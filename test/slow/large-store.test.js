import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { cpSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { openHome } from '../../dist/platform/store/home.js'
import { scope, until } from '../support/edge.js'

const KEEP = { erase: false }
const keys = Array.from({ length: 1000 }, (_, i) => String(i).padStart(4, '0'))

describe('a store of 100 MB', () => {
  const shared = scope(after)
  const { dir, defer } = scope()
  let sample

  before(async () => {
    const home = await openHome((sample = shared.dir()))
    for (const key of keys)
      await home.store.write({ keys: [key], values: [randomBytes(75_000).toString('base64')] }, [])
    await home.close(KEEP)
  })

  function copy() {
    const path = dir()
    cpSync(sample, path, { recursive: true })
    return path
  }

  it('opens without reading its oldest table, and fails every call once it has found that damaged', async () => {
    const path = copy()
    const oldest = join(
      path,
      'store',
      readdirSync(join(path, 'store'))
        .filter(name => name.endsWith('.ldb'))
        .sort()[0]
    )
    writeFileSync(oldest, readFileSync(oldest).fill(0, 100, 200))
    // Rot leaves a file's times alone.
    utimesSync(oldest, 0, 0)
    const home = await openHome(path)
    defer(() => home.close(KEEP))
    await until(() =>
      home.store.page({ low: 'x', high: 'y' }, { limit: 1, maxBytes: 1 }).then(
        () => false,
        error => error.code === 'CORRUPT'
      )
    )
    assert.throws(() => home.store.get('x'), { code: 'CORRUPT' })
    await assert.rejects(home.store.write({ keys: ['x'], values: ['y'] }, []), { code: 'CORRUPT' })
  })
})
