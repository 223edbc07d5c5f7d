import assert from 'node:assert/strict'
import { pack } from '../../dist/model/keys/packed.js'
import { only, overlaps } from '../../dist/model/keys/range.js'

const PROBER = { member: '', peerId: 'prober' }

/**
 * No two peers may read one key at the same instant. A new owner may serve as soon as it is
 * decided, so by then its predecessor must have stopped. That one is asked then, and when it wakes.
 */
export function auditLeases(mesh) {
  function probe(machine) {
    const { id, process, layout, handler } = machine
    // A paused peer answers nothing, and its clocks are not yet what it will find on waking.
    if (!process?.alive || process.isPaused || handler === undefined || layout === undefined) return
    for (const span of layout.spans.filter(span => span.owner === id)) {
      const heir = mesh.layout.spans.find(other => other.owner !== id && overlaps(other, span))
      if (heir === undefined) continue
      const key = heir.low > span.low ? heir.low : span.low
      for (const request of readsOf(key)) {
        mesh.world.spawn(
          handler({ ...request, waitMs: 0 }, PROBER).then(({ type }) => {
            const isRefused = type === 'busy' || type === 'moved'
            assert.ok(isRefused, `${machine.name} answers a ${request.type} for another's keys`)
          })
        )
      }
    }
  }

  // Not at once: the peer that tells of the layout is in the middle of adopting it.
  mesh.on('layout', () => mesh.world.after(0, () => mesh.machines.forEach(probe)))
  mesh.on('woke', machine => {
    probe(machine)
    // And again once it has taken the messages that waited for it.
    mesh.world.after(1, () => probe(machine))
  })
}

function readsOf(key) {
  return [
    { type: 'get', keys: pack([key]) },
    { type: 'scan', ...only(key), reverse: false, limit: 1 },
    { type: 'check', txn: 'probe', reads: [{ ...only(key), seq: 0 }] },
    {
      type: 'thaw',
      snapshot: 'probe',
      ...only(key),
      pin: { low: key, version: 0, seq: 0 },
      fence: []
    }
  ]
}
