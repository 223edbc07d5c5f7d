import assert from 'node:assert/strict'
import { unpackKeys } from '../../dist/model/keys/packed.js'
import { contains } from '../../dist/model/keys/range.js'
import { spanAt } from '../../dist/model/layout/layout.js'

/** A copy that trails, and is told that it has all up to some batch, has all up to that batch. */
export function auditTrailing(mesh) {
  /** For each key, its latest batch. The owner stores that even if no copy is there to take it. */
  const lastSeqs = new Map()
  mesh.wire.on('asked', ({ type, batch }) => {
    if (type !== 'replicate') return
    for (const key of unpackKeys(batch.keys)) {
      lastSeqs.set(key, Math.max(batch.seq, lastSeqs.get(key) ?? 0))
    }
  })
  mesh.wire.on('reply', ({ from: copy, to: owner, request, reply }) => {
    if (request.upTo === undefined || reply.type !== 'done') return
    const span = spanAt(mesh.layout, request.low)
    // An owner without copies sends no batch, and a later version may have changed anything.
    if (span.version !== request.version || span.copies.length === 0) return
    for (const key of new Set([...owner.disk.keys, ...copy.disk.keys])) {
      if (!contains(span, key) || lastSeqs.get(key) > request.upTo) continue
      const [has, should] = [copy, owner].map(({ disk }) => disk.data.get(key))
      assert.equal(has, should, `${copy.name} trails without a change to ${key}`)
    }
  })
}
