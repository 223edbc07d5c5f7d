import assert from 'node:assert/strict'
import { RangemeshLevel } from 'rangemesh/level'
import { MAX_BATCH_WRITES } from '../../../dist/limits.js'
import { numbered, sharedMesh } from '../../support/shared-mesh.js'

const puts = entries => entries.map(entry => ({ type: 'put', ...entry }))

describe('rangemesh/level', () => {
  const mesh = sharedMesh(3)

  it('keeps its entries in the space that it names, for every handle to see', async () => {
    await new RangemeshLevel(mesh.client, { name: 'shared', valueEncoding: 'json' }).put('k', {
      n: 1
    })
    assert.equal(await mesh.peers[1].space('shared').get('k'), '{"n":1}')
    assert.equal(await new RangemeshLevel(mesh.client).get('k'), undefined)
  })

  it('finishes the writes in flight before it closes', async () => {
    const db = new RangemeshLevel(mesh.client, { name: 'closing' })
    await db.open()
    let written = false
    const writing = db.put('k', 'v').then(() => {
      written = true
    })
    await db.close()
    await new Promise(resolve => setImmediate(resolve))
    assert.ok(written)
    await writing
  })

  it('clears up to a limit that takes several requests', async () => {
    const db = new RangemeshLevel(mesh.client, { name: 'limited' })
    await db.batch(puts(numbered('', 400)))
    await db.clear({ reverse: true, limit: 398 })
    assert.deepEqual(await db.keys().all(), ['00000', '00001'])
  })

  it('goes on from the last key when an iterator is read again after a failure', async () => {
    const space = mesh.client.space('failing', { keys: 'bytes', values: 'bytes' })
    async function* scan(bounds) {
      yield* space.scan({ ...bounds, limit: 1 })
      throw new Error('The mesh went away.')
    }
    await mesh.client.space('failing').load(numbered('', 2))
    const keys = new RangemeshLevel({ space: () => ({ scan }) }).keys()
    assert.equal(await keys.next(), '00000')
    await assert.rejects(keys.next(), /went away/)
    assert.equal(await keys.next(), '00001')
  })

  it('refuses a batch past the limit, and writes none of it', async () => {
    const db = new RangemeshLevel(mesh.client, { name: 'large' })
    await assert.rejects(db.batch(puts(numbered('', MAX_BATCH_WRITES + 1))), { code: 'TOO_LARGE' })
    assert.deepEqual(await db.keys().all(), [])
  })

  it('says so when it is given no handle', () => {
    assert.throws(() => new RangemeshLevel('./location'), {
      code: 'INVALID_ARGUMENT',
      message: /peer or a client/
    })
  })
})
