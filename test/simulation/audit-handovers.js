import assert from 'node:assert/strict'
import { contains } from '../../dist/model/keys/range.js'
import { holdersOf, holds, spanAt, spanIf } from '../../dist/model/layout/layout.js'
import { intentsOn, outcomesOn } from './txn-records.js'

/** A new holder enters the layout only once it is ready, and is ready only with an exact copy. */
export function auditHandovers(mesh, ledgerOf) {
  mesh.on('layout', ({ epoch, spans }) => {
    const before = mesh.layoutAt(epoch - 1)
    if (before === undefined) return
    for (const span of spans.filter(({ version }) => version === epoch)) {
      const old = spanAt(before, span.low)
      const added = holdersOf(span).filter(id => !holds(old, id) && id !== span.base.salvager)
      for (const machine of added.flatMap(id => mesh.machineOf(id) ?? [])) {
        assert.ok(ledgerOf(machine).has(old, -1, 'ready'), `${machine.name} holds a span unready`)
      }
    }
  })

  // Later writes would paper over most differences before the end of the run.
  mesh.wire.on('reply', ({ from: receiver, to: owner, request, reply }) => {
    if (request.type !== 'chunk' || !request.last || reply.type !== 'done') return
    const spans = [receiver, owner].map(({ layout }) => layout && spanIf(layout, request))
    if (spans.includes(undefined) || !owner.process.alive) return
    // A chunk may outlast the disk that it came from, whose machine is then another member.
    if (spans[0].owner !== owner.id) return
    const [copied, owned] = [receiver, owner].map(({ disk }) => contentsOf(disk, spans[0]))
    assert.deepEqual(copied, owned, `${receiver.name} is ready with a copy that differs`)
  })
}

/** A receiver takes no chunk of an attempt that it has replaced, and counts the others exactly. */
export function auditTransfers(mesh) {
  const begun = new Map()
  mesh.wire.on('reply', ({ from, request, reply, arrivedAt }) => {
    if (!['done', 'kept'].includes(reply.type) || request.attempt === undefined) return
    const name = `${from.name} ${request.low} ${request.version}`
    const { attempt, at, process } = begun.get(name) ?? {}
    const isReplaced = attempt > request.attempt && at < arrivedAt && process === from.process
    assert.ok(!isReplaced, `${from.name} took a chunk of an earlier attempt`)
    if (request.type !== 'begin') return
    begun.set(name, { attempt: request.attempt, at: mesh.world.now, process: from.process })
  })
  mesh.on('reached', ({ name, hasMissedKeys }, branch) => {
    if (branch === 'refused a copy that differs') assert.ok(hasMissedKeys, `${name} miscounts`)
  })
}

/** A sweep that has ended has left no key behind. */
export function auditSweeps(mesh) {
  const ranges = new Map()
  mesh.on('synced', ({ name: peer, disk }, name, text) => {
    if (!name.startsWith('sweep/')) return
    if (text !== null) return ranges.set(name, JSON.parse(text.slice(1)))
    assert.ok(!disk.keys.some(key => contains(ranges.get(name), key)), `${peer} swept past a key`)
  })
}

function contentsOf(disk, span) {
  const txnRecords = [...intentsOn(disk), ...outcomesOn(disk)].filter(it => contains(span, it.key))
  return {
    entries: disk.keys.filter(key => contains(span, key)).map(key => [key, disk.data.get(key)]),
    txnRecords: txnRecords.map(({ kind, key, txn }) => `${kind} ${key} ${txn}`).sort()
  }
}
