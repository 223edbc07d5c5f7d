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

/** No read that comes while a transaction is closing gets past its intents. */
export function auditClosing({ wire, world }) {
  /** For each key the last intent, and for each transaction when it began to close. */
  const intents = new Map()
  const closingAt = new Map()
  wire.on('request', ({ request: { type, txn } }) => {
    if (type === 'resolve') closingAt.set(txn, Infinity)
  })
  wire.on('reply', ({ from, request, reply, arrivedAt }) => {
    // A guest's is fenced once it has been in the way for long.
    if (request.type === 'prepare' && reply.type === 'done' && !request.txn.id.startsWith('~')) {
      const { txn, passable, anchor } = request
      const keys = unpackKeys(request.keys)
      for (const key of keys) intents.set(key, { txn: txn.id, at: world.now })
      const closes = !passable && keys.includes(anchor) && !closingAt.has(txn.id)
      if (closes) closingAt.set(txn.id, world.now)
    }
    if (request.type !== 'get' || reply.type !== 'values') return
    for (const { txn, at } of unpackKeys(request.keys).flatMap(key => intents.get(key) ?? [])) {
      const wasInTheWay = Math.max(at, closingAt.get(txn) ?? Infinity) < arrivedAt
      assert.ok(!wasInTheWay, `${from.name} read past a transaction that is closing`)
    }
  })
}
