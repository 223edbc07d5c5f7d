import assert from 'node:assert/strict'
import { holdersOf, spanAt } from '../../dist/model/layout/layout.js'

/** What others may conclude from an intent has to be true. */
export function auditIntents(mesh) {
  const passable = new Set()
  const committed = new Set()

  /** A disk that was restored from a backup may have anything, but its fellow holders do not. */
  function hasIntents(txn) {
    return mesh.machines.some(({ disk }) =>
      [...disk.records].some(([name, text]) => {
        if (!name.startsWith('mark/i') || !text.includes(`"${txn}"`)) return false
        const holders = holdersOf(spanAt(mesh.layout, name.slice('mark/i'.length)))
        return holders.every(id => mesh.machineOf(id)?.disk.records.get(name) === text)
      })
    )
  }

  mesh.wire.on('request', ({ request: { type, txn, ...request } }) => {
    if (type === 'prepare' && request.passable) passable.add(txn.id)
    if (type === 'commit' && request.among !== undefined) committed.add(txn.id)
    const isEarly = type === 'check' && passable.has(txn)
    assert.ok(!isEarly, 'Reads may pass the intents of a commit that takes effect before them')
    const isOrphaning = type === 'release' && committed.has(txn) && hasIntents(txn)
    assert.ok(!isOrphaning, 'An outcome was released before the last of its intents')
  })
}
