import assert from 'node:assert/strict'
import { unpackKeys } from '../../dist/model/keys/packed.js'
import { spanAt } from '../../dist/model/layout/layout.js'

const SEALING = ['holders', 'split', 'merge']

/**
 * A proposal may be decided at any later time. So whoever has made one for a span, or may have
 * before a restart, takes no batch, grants no lease and serves no read at that version.
 */
export function auditSeals(mesh) {
  const sealedAt = new Map()
  const nameOf = ({ id }, { version, low }) => `${id} ${version} ${low}`
  const seal = (machine, span) => {
    const name = nameOf(machine, span)
    if (!sealedAt.has(name)) sealedAt.set(name, mesh.world.now)
  }

  mesh.wire.on('request', ({ from, request: { type, change } }) => {
    if (type === 'propose' && SEALING.includes(change.type)) seal(from, change)
  })
  mesh.on('opened', machine => machine.layout?.spans.forEach(span => seal(machine, span)))

  mesh.wire.on('reply', ({ from, request, reply, arrivedAt }) => {
    for (const span of spansServed(from, request, reply)) {
      if (!(sealedAt.get(nameOf(from, span)) < arrivedAt)) continue
      assert.fail(`${from.name} answered ${request.type} for a span that it had to keep sealed`)
    }
  })
}

function spansServed({ layout }, request, reply) {
  switch (reply.type) {
    case 'stored':
    case 'state':
      return [request]
    case 'beat':
      return request.leases.filter((_, i) => reply.granted[i])
    case 'values':
      // A snapshot's pins outlive the version that they were taken at.
      return request.type === 'getPinned' ? [] : [spanAt(layout, unpackKeys(request.keys)[0])]
    default:
      return []
  }
}
