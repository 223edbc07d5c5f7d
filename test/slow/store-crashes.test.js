import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { openHome } from '../../dist/platform/store/home.js'
import { scope } from '../support/edge.js'

const KEYS = 40

/**
 * Rewrites every key in each batch, fast enough to keep LevelDB compacting, and prints each number
 * that is acknowledged.
 */
const WRITER = `
  import { randomBytes } from 'node:crypto'
  import { writeSync } from 'node:fs'
  import { openHome } from '${new URL('../../dist/platform/store/home.js', import.meta.url)}'
  const { store } = await openHome(process.argv[1])
  const keys = Array.from({ length: ${KEYS} }, (_, i) => 'key' + i)
  for (let batch = parseInt(store.get('key0') ?? '0') + 1; ; batch++) {
    await store.write({ keys, values: keys.map(() => batch + ' ' + randomBytes(batch * 7919 % 9000).toString('latin1')) }, [])
    writeSync(1, batch + '\\n')
  }`

describe('a store that is killed while it writes and compacts', () => {
  const { dir } = scope()

  it('is never taken for damaged, and has every acknowledged batch, whole', async function () {
    this.timeout(180_000)
    const path = dir()
    for (let round = 0; round < 20; round++) {
      const writer = spawn(process.execPath, ['--input-type=module', '-e', WRITER, path], {
        stdio: ['ignore', 'pipe', 'inherit']
      })
      let printed = ''
      writer.stdout.on('data', text => {
        printed += text
        if (printed.split('\n').length > round * 4)
          setTimeout(() => writer.kill('SIGKILL'), round % 7)
      })
      assert.equal((await once(writer, 'close'))[1], 'SIGKILL')
      const home = await openHome(path)
      const batches = new Set(
        Array.from({ length: KEYS }, (_, i) => parseInt(home.store.get(`key${i}`)))
      )
      await home.close({ erase: false })
      assert.equal(batches.size, 1)
      assert.ok([...batches][0] >= Number(printed.trim().split('\n').at(-1)), `round ${round}`)
    }
    assert.ok(readdirSync(join(path, 'store')).some(name => name.endsWith('.ldb')))
  })
})
