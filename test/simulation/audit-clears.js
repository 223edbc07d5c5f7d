import assert from 'node:assert/strict'
import { contains } from '../../dist/model/keys/range.js'
import { spanIf } from '../../dist/model/layout/layout.js'
import { nameOfTicket } from './ledger.js'
import { intentsOn } from './txn-records.js'

const reaches = (high, goal) => high === null || (goal !== null && high >= goal)

/** An intent may stand for an acknowledged write, so no clear is done while one lies in its way. */
function auditPassedIntents({ wire }) {
  /** For each ticket, the intents that it found. A repeat may be answered from a receipt. */
  const found = new Map()
  wire.on('request', ({ to, request: { type, ticket } }) => {
    if (type !== 'clear') return
    const name = nameOfTicket(ticket)
    found.set(name, found.has(name) ? [] : intentsOn(to.disk))
  })
  wire.on('reply', ({ from, request: { ticket, low }, reply: { type, high } }) => {
    if (type !== 'cleared') return
    const inTheWay = found.get(nameOfTicket(ticket)).filter(it => contains({ low, high }, it.key))
    const isStillThere = ({ txn, key }) =>
      intentsOn(from.disk).some(it => it.txn === txn && it.key === key)
    assert.ok(!inTheWay.some(isStillThere), 'A clear went past an intent')
  })
}

/**
 * A caller clears on from where the answer ends, under a new ticket. So the answer to a retry must
 * not end before an earlier one did, or the keys in between are cleared twice.
 */
export function auditClears(mesh) {
  const cleared = new Map()
  auditPassedIntents(mesh)

  mesh.wire.on('reply', ({ request: { ticket, low }, reply: { type, high } }) => {
    if (type !== 'cleared') return
    const name = nameOfTicket(ticket)
    const isWhole = !cleared.has(name) || reaches(high, cleared.get(name).high)
    assert.ok(isWhole, 'The retry of a clear was told of less than had been cleared')
    cleared.set(name, { low, high })
  })

  // A retry seldom follows a move, so the receipts that it would be answered from are checked too.
  mesh.wire.on('request', ({ from, request }) => {
    const hasAll = request.type === 'chunk' && request.last && request.json.startsWith('{"seq"')
    const span = hasAll && from.layout && spanIf(from.layout, request)
    if (!span) return
    const { receipts } = JSON.parse(request.json)
    for (const name of new Set(receipts.map(nameOfTicket))) {
      const { low, high } = cleared.get(name) ?? {}
      if (low === undefined || !contains(span, low)) continue
      const own = receipts.filter(each => nameOfTicket(each) === name && contains(each, low))
      const isWhole = own.length === 0 || own.some(receipt => reaches(receipt.high, high))
      assert.ok(isWhole, 'The receipt of a clear was cut short in a handover')
    }
  })
}
