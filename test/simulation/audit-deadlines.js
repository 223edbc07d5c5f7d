import assert from 'node:assert/strict'
import { contains } from '../../dist/model/keys/range.js'
import { digitsOf, isTimed, timeOf } from '../../dist/model/keys/timed.js'

/** A disk's index has the deadline of each of its keys that expires, and no other. */
export function checkIndex({ name, disk }) {
  const stored = [...disk.data].filter(([, value]) => isTimed(value))
  assert.deepEqual(
    [...disk.records.keys()].filter(record => record.startsWith('due/')).sort(),
    stored.map(([key, value]) => `due/${digitsOf(timeOf(value))}${key}`).sort(),
    `The index of ${name} differs from its deadlines`
  )
}

/** By the end of a run most keys have expired, so it is checked after each copy too. */
export function auditDeadlines(mesh) {
  mesh.wire.on('reply', ({ from, request, reply }) => {
    if (request.type !== 'chunk' || !request.last || reply.type !== 'done') return
    checkIndex(from)
    for (const [name, text] of from.disk.records) {
      const piece = name.startsWith('piece/') ? JSON.parse(text.slice(1)) : undefined
      if (piece?.role !== 'ready' || piece.clocks !== undefined) continue
      const isUntold = ([key, value]) => isTimed(value) && contains(piece, key)
      assert.ok(![...from.disk.data].some(isUntold), `${from.name} has deadlines and no clock`)
    }
  })
}
