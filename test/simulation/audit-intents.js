import assert from 'node:assert/strict'
import { unpackKeys } from '../../dist/model/keys/packed.js'
import { holdersOf, spanAt } from '../../dist/model/layout/layout.js'
import { intentsOn } from './txn-records.js'

/** What others may conclude from an intent has to be true. */
export function auditIntents(mesh) {
  /** The transactions with intents, and those whose anchors have said that they are closing. */
  const prepared = new Set()
  const closing = new Set()
  const committed = new Set()

  /** A disk that was restored from a backup may have anything, but its fellow holders do not. */
  function hasIntents(txn) {
    const keysOn = ({ disk }) => intentsOn(disk).flatMap(it => (it.txn === txn ? it.key : []))
    const keys = new Map(mesh.machines.map(machine => [machine.id, keysOn(machine)]))
    const isEverywhere = key =>
      holdersOf(spanAt(mesh.layout, key)).every(id => keys.get(id)?.includes(key))
    return [...keys.values()].flat().some(isEverywhere)
  }

  mesh.wire.on('reply', ({ request: { type, txn, passable, anchor, keys }, reply }) => {
    const closes = type === 'prepare' && !passable && unpackKeys(keys).includes(anchor)
    if (closes && reply.type === 'done') closing.add(txn.id)
  })

  mesh.wire.on('request', ({ request: { type, txn, ...request } }) => {
    if (type === 'prepare') prepared.add(txn.id)
    if (type === 'commit' && request.among !== undefined) committed.add(txn.id)
    const isEarly = type === 'check' && prepared.has(txn) && !closing.has(txn)
    assert.ok(!isEarly, 'Reads may pass the intents of a commit that takes effect before them')
    const isOrphaning = type === 'release' && committed.has(txn) && hasIntents(txn)
    assert.ok(!isOrphaning, 'An outcome was released before the last of its intents')
  })
}
