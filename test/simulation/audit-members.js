import assert from 'node:assert/strict'
import { unpackKeys } from '../../dist/model/keys/packed.js'
import { formerOf, holdersOf, isUp, memberOf, spanAt } from '../../dist/model/layout/layout.js'
import { hasSettings } from '../../dist/model/layout/settings.js'

/** The disks that a write needs, worked out apart from the product. */
function disksNeeded({ members, settings }) {
  const counted = members.filter(it => it.stage === 'member' && it.health !== 'forgotten')
  return Math.max(1, Math.min(settings.minHolders, settings.replicas, counted.length))
}

/** Nothing that the mesh does by itself leaves a write on fewer disks than were asked for. */
export function auditMembers(mesh) {
  let before
  mesh.on('layout', layout => {
    if (before?.epoch === layout.epoch - 1) checkStep(before, layout)
    before = layout
  })

  // Only writes that were taken and answered under one layout can be held to it.
  const askedAt = new WeakMap()
  mesh.wire.on('request', ({ to, request }) => {
    if (request.type === 'write' && !askedAt.has(request)) askedAt.set(request, to.layout)
  })
  mesh.wire.on('reply', ({ from: { layout, name }, request, reply }) => {
    if (reply.type !== 'done' || askedAt.get(request) !== layout) return
    const { copies } = spanAt(layout, unpackKeys(request.keys)[0])
    assert.ok(copies.length + 1 >= disksNeeded(layout), `${name} wrote to too few disks`)
  })
}

function checkStep(before, after) {
  for (const { id, name } of after.members) {
    const hadLeft = memberOf(before, id) === undefined && formerOf(before, id)?.how === 'left'
    assert.ok(!hadLeft, `${name} had left, and is a member again`)
  }
  const gone = before.members.filter(({ id }) => memberOf(after, id) === undefined)
  for (const { id, name } of gone.filter(({ id }) => formerOf(after, id)?.how === 'dropped')) {
    // Other changes of the same epoch may have come before or after the drop.
    const others = layout => layout.members.filter(it => it.id !== id).map(it => it.stage)
    const isAlone =
      hasSettings(before.settings, after.settings) && `${others(before)}` === `${others(after)}`
    const needed = Math.min(disksNeeded(before), disksNeeded(after))
    assert.ok(!isAlone || needed === disksNeeded(before), `Without ${name}, fewer disks do`)
    for (const span of before.spans.filter(span => span.away.includes(id))) {
      const holders = [...holdersOf(span), ...holdersOf(spanAt(after, span.low))]
      const up = new Set(holders.filter(it => isUp(before, it) || isUp(after, it)))
      assert.ok(up.size >= needed, `${name} was dropped while its keys were needed`)
    }
  }
}
