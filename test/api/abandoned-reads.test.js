import assert from 'node:assert/strict'
import { sharedMesh } from '../support/shared-mesh.js'

describe('reads that are aborted', () => {
  const mesh = sharedMesh(1)

  it('are not sent again when an answer had no room for their values', async () => {
    const db = mesh.client
    await db.put('large', 'x'.repeat(2 ** 20))
    const stop = new AbortController()
    const reads = Array.from({ length: 50 }, () => db.get('large', { signal: stop.signal }))
    await Promise.any(reads)
    stop.abort()
    // One more request may have left before the abort.
    await db.get('large')
    const before = db.stats.requests
    for (let i = 0; i < 5; i++) await db.get('large')
    assert.equal(db.stats.requests - before, 5)
  })
})
