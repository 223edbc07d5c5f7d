// No peer serves a guest by rights that were taken away more than a lease ago.
import assert from 'node:assert/strict'
import { GUEST_LEASE_MS } from '../../dist/limits.js'
import { rightsOf } from '../../dist/model/access/rights.js'
import { unpackKeys } from '../../dist/model/keys/packed.js'
import { accessOf } from '../../dist/model/layout/access.js'

/** A lease by a slow clock. The promise to users is 5 s. */
const LAST_ANSWER_MS = GUEST_LEASE_MS * 1.05
const REFUSALS = ['busy', 'unknown', 'denied']

function allows(grant, request) {
  const rights = rightsOf(grant)
  const hasKeys = access => unpackKeys(request.keys).every(key => rights.has(key, access))
  if ('values' in request) return hasKeys('write')
  if (request.type === 'get') return hasKeys('read')
  return request.type === 'scan' || request.type === 'changes' ? rights.covers(request) : true
}

/**
 * Holders that are cut off together may not hear that they have been replaced. They serve no key,
 * but still point to the owners that they know.
 */
function isReplacedWithItsCopies(mesh, { id, layout }) {
  const copies = layout.spans.flatMap(span => (span.owner === id ? span.copies : []))
  const isAsLate = copy => mesh.machineOf(copy)?.layout?.epoch === layout.epoch
  return (
    copies.length > 0 && copies.every(isAsLate) && !mesh.layout.spans.some(it => it.owner === id)
  )
}

/**
 * Sets `mesh.grants` to the grants by name, as decided. Emit `confirmed` with a name once a call
 * that changed it has resolved: from then on, peers whose spans have copies are held to it too.
 */
export function auditGrants(mesh) {
  const { world, wire } = mesh
  /** For each id, its versions: `{ grant, endedAt, confirmedAt }`. */
  const versions = new Map()
  const grants = (mesh.grants = new Map())
  let seen = 0
  const end = name => {
    if (grants.has(name)) versions.get(grants.get(name).id).at(-1).endedAt = world.now
    grants.delete(name)
  }
  mesh.on('layout', layout => {
    const { edits, clearedAt } = accessOf(layout)
    if (clearedAt > seen) for (const name of [...grants.keys()]) end(name)
    for (const { name, grant } of edits.filter(({ stamp }) => stamp > seen)) {
      const before = grants.get(name)
      end(name)
      if (grant === null) continue
      assert.ok(before?.id === grant.id || !versions.has(grant.id), 'A revoked grant has come back')
      assert.ok(grant.revision > (before?.revision ?? 0), 'An old version of a grant has come back')
      versions.set(grant.id, [...(versions.get(grant.id) ?? []), { grant }])
      grants.set(name, grant)
    }
    seen = layout.epoch
  })
  mesh.on('confirmed', name => {
    for (const version of [...versions.values()].flat()) {
      if (version.grant.name === name && 'endedAt' in version) version.confirmedAt ??= world.now
    }
  })
  wire.on('reply', ({ from, to, request, reply }) => {
    const all = versions.get(to.process.pass?.grant)
    if (all === undefined || REFUSALS.includes(reply.type)) return
    if (reply.type === 'moved' && isReplacedWithItsCopies(mesh, from)) return
    const hasCopies = from.layout.spans.some(it => it.owner === from.id && it.copies.length > 0)
    const holds = ({ grant, endedAt, confirmedAt }) => {
      const sinceMs = world.now - ((hasCopies ? confirmedAt : endedAt) ?? Infinity)
      return sinceMs < LAST_ANSWER_MS && allows(grant, request)
    }
    assert.ok(all.some(holds), `${from.name} serves a guest by rights that it has lost`)
  })
}
