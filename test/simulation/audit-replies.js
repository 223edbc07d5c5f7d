import assert from 'node:assert/strict'
import { unpackKeys, unpackValues } from '../../dist/model/keys/packed.js'
import { holdersOf, spanAt } from '../../dist/model/layout/layout.js'
import { nameOfBallot, nameOfEntry, nameOfTicket } from './ledger.js'

/** Whatever a reply vouches for is on disk by the time that the reply leaves. */
export function auditReplies(mesh, ledgerOf) {
  const onEveryHolder = (peer, key, has) => {
    const span = spanAt(peer.layout, key)
    const holders = holdersOf(span).flatMap(id => mesh.machineOf(id) ?? [])
    return holders.every(holder => has(ledgerOf(holder), span))
  }
  const hasReceipt = (peer, { ticket }, key) => {
    return onEveryHolder(peer, key, ledger => ledger.tickets.has(nameOfTicket(ticket)))
  }
  const hasEntries = (peer, packedKeys, packedValues) => {
    const keys = unpackKeys(packedKeys)
    const { entries } = ledgerOf(peer)
    const isKept = (value, i) => value === null || entries.has(nameOfEntry(keys[i], value))
    return unpackValues(packedValues).every(isKept)
  }
  const firstKey = request => unpackKeys(request.keys)[0]

  /** By the types of the request and the reply. */
  const isBacked = {
    'promise promised': (peer, { epoch, ballot }) => {
      return ledgerOf(peer).promises.has(nameOfBallot(epoch + 1, ballot))
    },
    'accept done': (peer, { vote }) => {
      return ledgerOf(peer).votes.has(nameOfBallot(vote.diff.epoch, vote.ballot))
    },
    'replicate stored': (peer, request) => ledgerOf(peer).has(request, request.batch.seq),
    'align state': (peer, request, { seq }) => ledgerOf(peer).has(request, seq),
    'chunk done': (peer, request) => !request.last || ledgerOf(peer).has(request, -1, 'ready'),
    'get values': (peer, request, { seq, values }) =>
      (request.times || hasEntries(peer, request.keys, values)) &&
      onEveryHolder(peer, firstKey(request), (ledger, span) => ledger.has(span, seq)),
    'scan page': (peer, _, { keys, values }) => hasEntries(peer, keys, values),
    'write done': (peer, request) => hasReceipt(peer, request, firstKey(request)),
    'prepare done': (peer, request) => hasReceipt(peer, request, firstKey(request)),
    'clear cleared': (peer, request) => hasReceipt(peer, request, request.low),
    'commit done': (peer, request) => hasReceipt(peer, request, request.anchor),
    // A refusal is a promise too: that no other arrival of this request will commit.
    'commit conflict': (peer, request) => hasReceipt(peer, request, request.anchor)
  }

  mesh.wire.on('reply', ({ from, request, reply }) => {
    if (isBacked[`${request.type} ${reply.type}`]?.(from, request, reply) !== false) return
    assert.fail(`${from.name} answered ${request.type} with ${reply.type} before that was on disk`)
  })
}
