import assert from 'node:assert/strict'
import { unpackKeys } from '../../dist/model/keys/packed.js'
import { contains } from '../../dist/model/keys/range.js'
import { nameOfTicket } from './ledger.js'

/** A caller may go on under a new ticket only with writes that certainly were not applied. */
export function auditTickets(mesh) {
  /** By ticket and key: how often the write has arrived, and in which request it was first done. */
  const writes = new Map()
  /** By ticket, the receipts that any owner has sent to a copy. */
  const receipts = new Map()
  const sentAt = new WeakMap()
  const writesOf = ({ ticket, keys }) =>
    unpackKeys(keys).map(key => {
      const name = `${nameOfTicket(ticket)} ${key}`
      if (!writes.has(name)) writes.set(name, { key, arrivals: 0 })
      return writes.get(name)
    })

  mesh.wire.on('sent', request => sentAt.set(request, mesh.world.now))

  mesh.wire.on('request', ({ request }) => {
    for (const receipt of request.type === 'replicate' ? request.batch.receipts : []) {
      const name = nameOfTicket(receipt)
      receipts.set(name, [...(receipts.get(name) ?? []), receipt])
    }
    if (request.type === 'write') for (const write of writesOf(request)) write.arrivals++
  })

  mesh.wire.on('reply', ({ request, reply }) => {
    if (request.type !== 'write') return
    const sent = receipts.get(nameOfTicket(request.ticket)) ?? []
    for (const write of writesOf(request)) {
      if (reply.type === 'done') write.doneIn ??= request
      const isRetry = sentAt.get(write.doneIn) < sentAt.get(request)
      assert.ok(!isRetry || !request.divisible, 'A write that was applied may yet be divided')
      const isRefused = write.arrivals === 1 && ['busy', 'moved'].includes(reply.type)
      const isInBatch = sent.some(receipt => contains(receipt, write.key))
      assert.ok(!isRefused || !isInBatch, 'A write was refused after its batch had been sent')
    }
  })
}
