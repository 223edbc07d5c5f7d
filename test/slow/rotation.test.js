import assert from 'node:assert/strict'
import { pack } from '../../dist/model/keys/packed.js'
import { auditAccess } from '../simulation/access.js'
import { simulate } from '../simulation/mesh.js'
import { filled, isolate, keyOf, onFirst } from '../simulation/stories.js'

const STEPS = ['request', 'propose', 'promise', 'accept', 'learn', 'entrust']

/** Crashes some machines as message `nth` of a rotation leaves. False if it has fewer. */
function rotateWithCrash(nth, victimsOf) {
  return simulate(async mesh => {
    auditAccess(mesh)
    await filled(mesh, 3, 3)
    const { db, machine: caller } = mesh.client()
    let count = 0
    const isNth = ({ request }) => STEPS.includes(request.type) && count++ === nth
    const rotating = db.rotateSecret().catch(error => assert.match(error.code, /UNAVAIL|UNKNOWN/))
    const message = await Promise.race([onFirst(mesh, isNth), rotating.then(() => undefined)])
    if (message === undefined) return false
    mesh.removeAllListeners('leftOut')
    mesh.on('leftOut', ({ name }) => assert.fail(`${name} was locked out`))
    const victims = victimsOf(mesh, message, caller)
    for (const victim of victims) mesh.crash(victim)
    await mesh.world.sleep(300)
    await Promise.all(victims.filter(({ id }) => id !== '').map(it => mesh.start(it)))
    if (caller.process.alive) await rotating
    await mesh.world.sleep(3000)
    // Whichever secret the mesh has now, all three have it, and it can be changed again.
    const { db: next } = mesh.client()
    const { db: last } = mesh.client(await next.rotateSecret())
    const { peers } = await last.settled({ timeout: 60_000 })
    assert.deepEqual(new Set(peers.map(({ state }) => state)), new Set(['up']))
    assert.equal(await last.get(keyOf(1)), 'old')
    return true
  })
}

describe('a rotation', () => {
  const VICTIMS = {
    'its caller': (_, __, caller) => [caller],
    'the member at either end': (_, { from, to }) => [to.id === '' ? from : to],
    everyone: (mesh, _, caller) => [caller, ...mesh.machines]
  }
  for (const [who, victimsOf] of Object.entries(VICTIMS)) {
    it(`locks no member out if ${who} crashes at any step`, async () => {
      let nth = 0
      while (await rotateWithCrash(nth, victimsOf)) nth++
      assert.ok(nth > 30, `It had only ${nth} steps`)
    })
  }
})

describe('a revoked guest', () => {
  async function setUp(mesh) {
    auditAccess(mesh)
    const db = await filled(mesh, 3, 30)
    const invite = await db.createInvite({ name: 'kiosk', access: 'read' })
    const { network } = mesh.client(invite).client.environment
    for (const member of mesh.layout.members) network.learn(member)
    const get = { type: 'get', keys: pack(['k']), waitMs: 0 }
    const isServedBy = async ({ id }) =>
      ['values', 'moved'].includes((await network.request(id, get, 5000)).type)
    for (const machine of mesh.machines) assert.ok(await isServedBy(machine))
    return { db, isServedBy }
  }

  it('is not served by a peer that is cut off, or that starts again with an old layout', () =>
    simulate(async mesh => {
      const { db, isServedBy } = await setUp(mesh)
      const [, , away] = mesh.machines
      mesh.wire.cut((from, to) => to === away && from.process.keyring !== undefined)
      isolate(mesh, away)
      await db.revokeInvite('kiosk', { timeout: 60_000 })
      await mesh.world.sleep(3000)
      assert.equal(await isServedBy(away), false)
      mesh.crash(away)
      await mesh.start(away)
      assert.equal(away.layout.access.edits.length, 1)
      assert.equal(await isServedBy(away), false)
    }))

  it('is not served by voters that never heard that their vote won', () =>
    simulate(async mesh => {
      const { db, isServedBy } = await setUp(mesh)
      // Nothing more is decided, so they find out no other way.
      mesh.wire.meddlers.add(({ request }) => (request.type === 'learn' ? 'drop' : undefined))
      mesh.once('layout', () => {
        const isHeld = ({ type }) => type === 'promise' || type === 'propose'
        mesh.wire.meddlers.add(({ request }) => (isHeld(request) ? 'drop' : undefined))
        mesh.world.after(0, () => mesh.crash(mesh.running.find(it => it.layout === mesh.layout)))
      })
      db.revokeInvite('kiosk').catch(() => {})
      await mesh.world.sleep(4000)
      assert.equal(mesh.layout.access.edits.at(-1).grant, null)
      for (const machine of mesh.running) {
        assert.equal(machine.layout.access.edits.length, 1)
        assert.equal(await isServedBy(machine), false)
      }
    }))
})
