import assert from 'node:assert/strict'
import { runInNewContext as foreign } from 'node:vm'
import { facts } from 'rangemesh/facts'
import { messageOf } from '../../dist/errors.js'
import { diskFailure, isMissing } from '../../dist/platform/store/failures.js'
import { sharedMesh } from '../support/shared-mesh.js'

// `npm run check:package` runs a whole peer in such a realm, under Jest.
describe('values made in another realm', () => {
  const mesh = sharedMesh(1)

  it('serve as keys and values of bytes', async () => {
    const space = mesh.client.space('foreign bytes', { keys: 'bytes', values: 'bytes' })
    await space.put(foreign('Uint8Array.of(1)'), foreign('Uint8Array.of(2)'))
    assert.deepEqual(await space.get(Uint8Array.of(1)), Uint8Array.of(2))
    await assert.rejects(space.get(foreign('Uint16Array.of(1)')), { code: 'INVALID_ARGUMENT' })
  })

  it('serve as elements of a tuple', async () => {
    const space = mesh.client.space('foreign tuples', { keys: 'tuple' })
    await space.put(foreign('[new Date(5), Uint8Array.of(1)]'), 'found')
    assert.equal(await space.get([new Date(5), Uint8Array.of(1)]), 'found')
  })

  it('serve as values of facts, long ones too', async () => {
    const db = facts(mesh.client, 'foreign facts')
    const thing = await db.write(tx => {
      const thing = tx.create('THING')
      tx.add(thing, 'photo', foreign('new Uint8Array(5000)'))
      return thing
    })
    assert.deepEqual(await db.related(thing, 'photo').toArray(), [new Uint8Array(5000)])
  })

  it('are understood as errors', () => {
    const missing = foreign('Object.assign(new Error("No such file"), { code: "ENOENT" })')
    assert.equal(messageOf(missing), 'No such file')
    assert.ok(isMissing(missing))
    const wrapped = foreign('new Error("Failed to open", { cause: new Error("ENOSPC") })')
    assert.equal(diskFailure('data', wrapped).code, 'FULL')
  })
})
