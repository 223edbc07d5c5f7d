import assert from 'node:assert/strict'
import { sharedMesh } from '../support/shared-mesh.js'

describe('transactions with default options', () => {
  const mesh = sharedMesh(3)

  it('let 20 callers each add one to a counter 50 times', async () => {
    const handles = [mesh.client, ...mesh.peers]
    await Promise.all(
      Array.from({ length: 20 }, async (_, caller) => {
        const space = handles[caller % handles.length].space('bank', { values: 'json' })
        for (let i = 0; i < 50; i++)
          await space.transaction(async tx =>
            tx.put('counter', ((await tx.get('counter')) ?? 0) + 1)
          )
      })
    )
    assert.equal(await mesh.client.space('bank', { values: 'json' }).get('counter'), 1000)
  })
})
