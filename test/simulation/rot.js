// Disks that lose a key, change one or bring one back, and say nothing.
import assert from 'node:assert/strict'
import { contains } from '../../dist/model/keys/range.js'
import { holdersOf } from '../../dist/model/layout/layout.js'

const STILL_MS = 5000

/** Call it before the mesh is formed. */
export function auditRepairs(mesh) {
  mesh.on('reached', (machine, branch) => {
    const isRepair = /^repaired (its own )?keys/.test(branch)
    assert.ok(!isRepair || mesh.hasRotted, `${machine.name} has repaired keys that were sound`)
  })
}

/** Sets a stored key on one disk alone. `undefined` takes it away. */
export function damage(mesh, { disk }, key, value) {
  mesh.hasRotted = true
  disk.tamper(key, value)
}

/**
 * Keys that expire can set off moves in a settled mesh. If those made the damaged copy the owner,
 * it would count a write over its lost key as a new key.
 */
async function untilStill(mesh, db) {
  await mesh.until(async () => {
    await db.settled()
    const { epoch } = mesh.layout
    await mesh.world.sleep(STILL_MS)
    return mesh.layout.epoch === epoch
  }, 'nothing moves')
}

/** A copy loses a key, which a caller writes just as the owner has found that out. */
async function raceWithRepair(mesh, db) {
  const key = 'm/raced'
  await db.put(key, 'old')
  await untilStill(mesh, db)
  const [copy] = mesh.spanOf(key).copies
  if (copy === undefined) return
  let written
  damage(mesh, mesh.machineOf(copy), `k${key}`, undefined)
  mesh.wire.onMessage = ({ request, reply }) => {
    if (request.type !== 'verify' || !request.wantsEntries || reply === undefined) return undefined
    written ??= db.put(key, 'new')
    return 300
  }
  await mesh.until(() => written !== undefined, 'a lost key is noticed')
  await Promise.all([written, mesh.world.sleep(1000)])
  mesh.wire.onMessage = () => undefined
  assert.equal(await db.get(key), 'new', 'A repair has undone a write')
}

/** Damages three keys of one holder of a mesh at rest, and waits until all is as it was. */
export async function rot(mesh, db) {
  const { random } = mesh.world
  await raceWithRepair(mesh, db)
  const keysOf = span => mesh.machineOf(span.owner).disk.keys.filter(key => contains(span, key))
  const spans = mesh.layout.spans.filter(span => span.copies.length > 0 && keysOf(span).length > 2)
  if (spans.length === 0) return
  const span = random.pick(spans)
  const victim = mesh.machineOf(random.pick([span.owner, ...holdersOf(span)]))
  const keys = keysOf(span)
  const at = random.int(keys.length - 2)
  const before = await db.scan().toArray()
  const sound = new Map(victim.disk.data)
  // Two holders have only the accounts to go by, in which a lost key and an added one cancel.
  const damages = [
    [keys[at], undefined],
    [keys[at + 1], `${sound.get(keys[at + 1])}, and more`],
    [`${keys[at + 1]}\x00`, 'a ghost']
  ]
  const some = span.copies.length > 1 ? damages : [random.pick(damages)]
  mesh.log(`FAULT rot ${victim.name} ${JSON.stringify(some)}`)
  for (const [key, value] of some) damage(mesh, victim, key, value)
  const repaired = async () =>
    (await db.status()).peers.find(it => it.name === victim.name).repaired
  for (const deadline = mesh.world.now + 120_000; (await repaired()) < some.length;) {
    assert.ok(mesh.world.now < deadline, `${victim.name} was never repaired`)
    await mesh.world.sleep(2000)
  }
  assert.deepEqual(await db.scan().toArray(), before, 'A repair has spread the damage')
  mesh.checkDisks()
}
