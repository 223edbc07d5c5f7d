import assert from 'node:assert/strict'
import { nameOfTicket } from './ledger.js'

/**
 * A caller clears on from where the answer ends, under a new ticket. So the answer to a retry must
 * not end before an earlier one did, or the keys in between are cleared twice.
 */
export function auditClears (mesh) {
  const reached = new Map()
  mesh.wire.on('reply', ({ request, reply: { type, high } }) => {
    if (type !== 'cleared') return
    const name = nameOfTicket(request.ticket)
    const before = reached.get(name)
    const reachesAsFar = before === undefined || high === null || (before !== null && high >= before)
    assert.ok(reachesAsFar, 'The retry of a clear was told of less than had been cleared')
    reached.set(name, high)
  })
}
