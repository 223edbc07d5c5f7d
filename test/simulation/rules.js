// Rules and quotas under faults. An operator keeps moving a guest from room to room, and makes and
// revokes other invites, while that guest tries every room and another writes all that it can.
import assert from 'node:assert/strict'
import { GUEST_LEASE_MS, UNSHARED_QUOTA } from '../../dist/limits.js'
import { pack } from '../../dist/model/keys/packed.js'
import { prefixOf } from '../../dist/model/keys/spaces.js'
import { encodeTuple } from '../../dist/model/keys/tuple.js'
import { holdersOf } from '../../dist/model/layout/layout.js'
import { keepInTheDark } from './access.js'
import { isolate } from './stories.js'

const ROOMS = ['a', 'b', 'c', 'd']
const QUOTA = 5000
const BEARERS = [1, 2, 3, 4, 5, 6]
const PATIENT = { timeout: 180_000 }
const EXCUSES = ['UNAVAILABLE', 'OUTCOME_UNKNOWN', 'CONFLICT']

/** Half of these runs can cut off all the holders of a span, and leave most voters. */
export function withRules(plan, seed) {
  if (plan.access === 'rotation' || plan.faults.includes('backup')) return plan
  const hasIsland = seed % 2 === 0 && !plan.faults.includes('wipe')
  const island = { peers: 5, settings: { ...plan.settings, replicas: 2, minHolders: 1 } }
  return { ...plan, ...(hasIsland && island), hasRules: true, hasIsland }
}

const chatOf = db => db.space('chat', { keys: 'tuple' })
const rulesFor = room => [
  { space: 'chat', prefix: [room], access: 'read' },
  { space: 'chat', prefix: [room, null, 'ada'], access: 'write' }
]

function excusing(...codes) {
  return error => {
    if (![...EXCUSES, ...codes].includes(error.code)) throw error
  }
}

/** Asks every member in turn for every room, whatever it is told. */
async function pester({ mesh }, invite, isOver) {
  const { network } = mesh.client(invite).client.environment
  // Also one that the mesh has dropped meanwhile.
  const members = new Map()
  for (; !isOver(); await mesh.world.sleep(700)) {
    for (const member of mesh.layout.members) members.set(member.id, member)
    for (const member of members.values()) {
      network.learn(member)
      for (const room of ROOMS) {
        const keys = pack([prefixOf('chat') + encodeTuple([room, 0, 'bob'])])
        void network.request(member.id, { type: 'get', keys, waitMs: 800 }, 1000)
      }
    }
  }
}

async function chat({ mesh, random }, db, isOver) {
  for (; !isOver(); await mesh.world.sleep(random.between(20, 200))) {
    const room = random.pick(ROOMS)
    const put = author => ({ type: 'put', key: [room, random.int(8), author], value: 'by ada' })
    await random
      .pick([
        () => chatOf(db).put(put('ada').key, 'by ada'),
        () => chatOf(db).batch([put('ada'), put(random.pick(['ada', 'bob']))]),
        () =>
          chatOf(db)
            .scan({ prefix: [room] })
            .toArray()
      ])()
      .catch(excusing('FORBIDDEN', 'FULL'))
  }
}

/** Each bearer writes new keys all over its space, so several owners take them at once. */
async function fill({ mesh, random }, invite, bearer, isOver) {
  const { db } = mesh.client(invite)
  for (let i = 0; !isOver(); i++) {
    const key = `${random.int(10)} ${bearer} ${i}`
    await db.space('bulk').put(key, 'x'.repeat(400)).catch(excusing('QUOTA', 'FULL'))
    await mesh.world.sleep(i < 6 ? 0 : 400)
  }
}

async function checkQuota(db, filler) {
  const written = (await db.space('bulk').scan().toArray()).filter(it => it.key.includes(filler))
  const bytes = written.reduce((sum, { key, value }) => sum + key.length + value.length, 0)
  assert.ok(bytes <= QUOTA * (1 + UNSHARED_QUOTA), `A guest has written ${bytes} of ${QUOTA} bytes`)
}

/** The owner of a span, or all its holders, lose the others, and still hear the guests. */
async function maroon({ mesh, random }, { hasIsland }) {
  const span = random.pick(mesh.layout.spans)
  const marooned = (hasIsland ? holdersOf(span) : [span.owner]).map(id => mesh.machineOf(id))
  const heal = isolate(mesh, ...marooned)
  const isFull = machine => machine.process.isClient && machine.process.pass === undefined
  const rejoin = mesh.wire.cut((from, to) => isFull(from) && marooned.includes(to))
  await mesh.world.sleep(4 * GUEST_LEASE_MS)
  heal()
  rejoin()
}

/** A member that is cut off may not know of an invite yet. */
function change(mesh, name, call) {
  return call.then(
    () => mesh.emit('confirmed', name),
    error => /no invite called/.test(error.message) || excusing()(error)
  )
}

/** Faults keep callers waiting most of the time, so what takes good timing is also tried before. */
export async function prepareRules(run, plan, db) {
  const { mesh } = run
  const processes = mesh.machines.map(machine => machine.process)
  const messages = ROOMS.flatMap(room => [0, 2, 4, 6].map(i => [room, i, 'bob']))
  await chatOf(db).load(messages.map(key => ({ key, value: 'by bob' })))
  await db
    .space('bulk')
    .load(Array.from({ length: 60 }, (_, i) => ({ key: `${i / 6}`, value: '' })))
  await db.settled(PATIENT)
  const filler = name =>
    db.createInvite({ name, access: 'write', spaces: ['bulk'], bytesPerHour: QUOTA })
  const ada = await db.createInvite({ name: 'ada', rules: rulesFor('d') })
  const [early, late] = [await filler('early'), await filler('late')]

  const until = mesh.world.now + 1500
  await Promise.all(
    BEARERS.map(it => fill(run, early, `early ${it}`, () => mesh.world.now > until))
  )
  await checkQuota(db, 'early')

  if (plan.peers >= 3) {
    let isOver = false
    mesh.world.spawn(pester(run, ada, () => isOver))
    await mesh.world.sleep(100)
    const update = () => db.updateInvite('ada', { rules: rulesFor('a') })
    await Promise.all([maroon(run, plan), change(mesh, 'ada', update())])
    isOver = true
    await db.settled(PATIENT)
  }
  return { ada, late, processes }
}

/** Resolves once the run is calm, to the check for when it has settled. */
export async function operateRules(run, plan, invites) {
  const { mesh, random } = run
  const { world, wire } = mesh
  const { db } = mesh.client()
  const { db: ada } = mesh.client(invites.ada)
  const vouchings = () => mesh.reached.get('served guests without the voters')
  const earlier = vouchings()
  let isOver = false
  const guests = [
    pester(run, invites.ada, () => isOver),
    chat(run, ada, () => isOver),
    ...BEARERS.map(it => fill(run, invites.late, `late ${it}`, () => isOver))
  ].map(guest => guest.catch(error => world.fail(error)))
  wire.echoes.add(({ change }) =>
    change?.type === 'editGrants' ? random.between(50, 2500) : undefined
  )
  let trouble
  for (let round = 0; !run.isCalm; round++) {
    await world.sleep(random.between(100, 900))
    if (round === 1 && mesh.machines.length >= 3) {
      trouble = (plan.hasIsland ? maroon : keepInTheDark)(run, plan)
    }
    const [name, last] = [`other ${round}`, `other ${round - 1}`]
    // So many that the layout drops their edits, and whoever missed those has to fetch them.
    const rules = ROOMS.flatMap(rulesFor)
    await Promise.all([
      change(mesh, 'ada', db.updateInvite('ada', { rules: rulesFor(ROOMS[(round + 1) % 4]) })),
      change(mesh, name, db.createInvite({ name, rules })),
      round % 2 === 1 && change(mesh, last, db.revokeInvite(last))
    ])
  }
  await trouble
  isOver = true
  await Promise.all(guests)
  // With keys that expire, the clocks start hours apart, and a restart sets one right.
  const hasRestarted = () => invites.processes.some((it, i) => mesh.machines[i].process !== it)
  const mayJump = () =>
    run.faults.includes('clockJump') || (plan.workloads.includes('expiry') && hasRestarted())
  return () => check(run, { ada, invites, mayJump, hadVoters: () => vouchings() === earlier })
}

async function check({ mesh }, { ada, invites, mayJump, hadVoters }) {
  const { db, client } = mesh.client()
  await db.updateInvite('ada', { rules: rulesFor('c') }, PATIENT)
  await chatOf(ada).put(['c', 9, 'ada'], 'by ada', PATIENT)
  await assert.rejects(chatOf(ada).get(['b', 0, 'bob'], PATIENT), { code: 'FORBIDDEN' })
  for (const { key, value } of await chatOf(db).scan().toArray()) {
    assert.equal(value, `by ${key[2]}`, 'A guest has written as another')
  }

  const byName = grants => grants.toSorted((a, b) => (a.name < b.name ? -1 : 1))
  for (const { id, name } of mesh.layout.members) {
    let reply
    await mesh.until(async () => {
      const request = { type: 'grants', epoch: mesh.layout.epoch }
      await client.environment.network.request(id, { type: 'survey' }, 5000)
      reply = await client.environment.network.request(id, request, 5000)
      return reply.type === 'grants'
    }, `${name} has the grants`)
    const decided = byName([...mesh.grants.values()])
    assert.deepEqual(byName(reply.grants), decided, `${name} has other grants`)
  }

  // Without the voters, each group of peers that reach each other counts for itself.
  // And a clock that jumps by an hour forgets.
  if (!hadVoters() || mayJump()) return
  const bulk = mesh.client(invites.late).db.space('bulk')
  await bulk.put('late at last', 'x'.repeat(400), PATIENT).catch(excusing('QUOTA'))
  await checkQuota(db, 'late')
}
