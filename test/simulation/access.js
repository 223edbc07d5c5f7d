// Revoking and rotating under faults. An operator does both again and again, while guests keep
// asking every peer, and a member that is left out is started again with the new invite.
import assert from 'node:assert/strict'
import { GUEST_LEASE_MS } from '../../dist/limits.js'
import { pack } from '../../dist/model/keys/packed.js'
import { accessOf } from '../../dist/model/layout/access.js'
import { isUp } from '../../dist/model/layout/layout.js'
import { auditGrants } from './audit-grants.js'
import { idOfSecret } from './secrets.js'

const EXCUSES = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT']

/** Call it before the mesh is formed. It acts as the operator for those who are left out. */
export function auditAccess(mesh) {
  const { world, wire } = mesh
  auditGrants(mesh)
  let secret = null
  mesh.on('layout', layout => {
    const access = accessOf(layout)
    if (access.secret === secret) return
    secret = access.secret
    // A member may have come up since the switch: in a layout that is seen late, or by a later
    // change of the same epoch.
    if (layout.epoch !== access.stamp) return
    const before = mesh.layoutAt(layout.epoch - 1) ?? layout
    const wereUp = layout.members.filter(({ id }) => isUp(before, id) && isUp(layout, id))
    for (const { id, name } of wereUp) {
      const isKept = mesh.machineOf(id)?.disk.secrets?.includes(mesh.secret) ?? true
      assert.ok(isKept, `${name} is up, and is locked out`)
    }
  })
  wire.on('reply', ({ from, request, reply }) => {
    if (request.type === 'entrust' && reply.type === 'done') {
      const isKept = from.disk.secrets.includes(request.secret)
      const isRetired = accessOf(from.layout).retired.includes(idOfSecret(request.secret))
      assert.ok(isKept || isRetired, `${from.name} said that it has a secret that its disk lacks`)
    }
  })
  mesh.on('leftOut', machine => {
    const { process, disk } = machine
    const hasLost = disk.secrets.includes(mesh.secret) && process.keyring.secrets.length === 0
    assert.ok(!hasLost, `${machine.name} has the mesh's secret, and stopped for want of it`)
    world.after(200, () => {
      if (machine.process !== process) return
      machine.disk.secrets = [mesh.secret]
      world.spawn(mesh.start(machine))
    })
  })
}

/** The applications of a run are given each new secret in good time, as members are. */
function keepClientsCurrent(mesh) {
  const keyrings = []
  const update = keyring => {
    const access = accessOf(mesh.layout)
    for (const id of [access.secret, access.next]) {
      const secret = mesh.secrets.find(it => idOfSecret(it) === id)
      if (secret !== undefined) keyring.addNext(secret)
      keyring.follow(access)
    }
  }
  mesh.on('client', ({ process: { keyring } }) => {
    if (keyring === undefined) return
    keyrings.push(keyring)
    update(keyring)
  })
  mesh.on('layout', () => keyrings.forEach(update))
}

/** Asks every member in turn, whatever it is told, until `isOver()`. */
async function pester(mesh, invite, isOver) {
  const { network } = mesh.client(invite).client.environment
  while (!isOver()) {
    for (const member of mesh.layout.members) {
      network.learn(member)
      void network.request(member.id, { type: 'get', keys: pack(['k']), waitMs: 800 }, 1000)
    }
    await mesh.world.sleep(300)
  }
}

/**
 * A member hears no news from the others for longer than a lease, while guests still reach it. Its
 * pings may get through, and tell it only that there is some.
 */
export async function keepInTheDark({ mesh, random }) {
  const victim = random.pick(mesh.machines)
  const mayPing = random.chance(0.5)
  const isMember = machine => mesh.machines.includes(machine)
  const meddle = ({ from, to, request }) => {
    const crosses = isMember(from) && isMember(to) && (from === victim) !== (to === victim)
    return crosses && !(mayPing && request.type === 'ping') ? 'drop' : undefined
  }
  mesh.wire.meddlers.add(meddle)
  await mesh.world.sleep(2 * GUEST_LEASE_MS)
  mesh.wire.meddlers.delete(meddle)
}

/** A member that is up misses the first offer of each new secret. */
function loseFirstOffers({ mesh, random }) {
  const victim = random.pick(mesh.machines)
  const missed = new Set()
  mesh.wire.meddlers.add(({ to, request: { type, secret }, reply }) => {
    const isOffer = type === 'entrust' && to === victim && reply === undefined
    if (!isOffer || missed.has(secret)) return undefined
    missed.add(secret)
    return 'drop'
  })
}

function excuse(error) {
  if (!EXCUSES.includes(error.code)) throw error
}

export function prepareAccess(mesh) {
  auditAccess(mesh)
  keepClientsCurrent(mesh)
}

/** Resolves once the run is calm, and the operator has finished. */
export async function operateAccess(run, { rotates }) {
  const { mesh, random } = run
  const { world, wire } = mesh
  // Requests for a grant come again after it has been revoked.
  const echo = ({ change }) =>
    change?.type === 'editGrants' ? random.between(50, 2500) : undefined
  wire.echoes.add(echo)
  if (rotates && random.chance(0.5)) loseFirstOffers(run)
  let darkness
  for (let round = 0; !run.isCalm; round++) {
    const { db, machine } = mesh.client()
    const name = `guest ${round}`
    const operate = async () => {
      const invite = await db.createInvite({ name, access: 'read', spaces: [null] })
      const until = world.now + 3 * GUEST_LEASE_MS
      world.spawn(pester(mesh, invite, () => world.now > until))
      await world.sleep(random.between(50, 700))
      if (round === 0 && mesh.machines.length >= 3) darkness = keepInTheDark(run)
      if (!rotates || random.chance(0.4)) {
        // A member that is cut off may not know of the invite yet.
        return db.revokeInvite(name).then(
          () => mesh.emit('confirmed', name),
          error => /no invite/.test(error.message) || excuse(error)
        )
      }
      if (random.chance(0.3)) world.after(random.between(0, 40), () => mesh.crash(machine))
      await db.rotateSecret()
    }
    const crashed = new Promise(resolve => (machine.onEnd = resolve))
    await Promise.race([operate().catch(excuse), crashed])
    await world.sleep(random.between(50, 500))
  }
  await darkness
}
