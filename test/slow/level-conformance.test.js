import assert from 'node:assert/strict'
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { sharedMesh } from '../support/shared-mesh.js'

describe('rangemesh/level', () => {
  const mesh = sharedMesh(3)

  it('passes the suite of abstract-level on three peers', async function () {
    this.timeout(300_000)
    const child = spawn(
      process.execPath,
      [fileURLToPath(new URL('../layers/adapters/level-suite.js', import.meta.url))],
      {
        env: { ...process.env, RANGEMESH_INVITE: mesh.invite },
        stdio: ['ignore', 'pipe', 'inherit'],
        timeout: 290_000
      }
    )
    const [tap, [status]] = await Promise.all([text(child.stdout), once(child, 'close')])
    assert.deepEqual(tap.match(/^not ok.*(\n .*)*/gm), null)
    assert.equal(status, 0)
    assert.match(tap, /^# snapshot is closed along with iterator/m)
    assert.ok(Number(/^# pass +(\d+)/m.exec(tap)[1]) > 4000, tap.slice(-200))
  })
})
