// Each fault does its harm once, and repairs it before it resolves. Several may run at the same
// time.
import { FIRST_ATTEMPT_MS, LULL_MS } from '../../dist/limits.js'
import { after, overlaps } from '../../dist/model/keys/range.js'
import { holdersOf, memberOf } from '../../dist/model/layout/layout.js'
import { Disk } from './disk.js'
import { isolate } from './stories.js'
import { Uplink } from './uplink.js'

const victimOf = ({ mesh, random }) =>
  random.pick(mesh.running.filter(machine => !machine.isLeaving || random.chance(0.5)))
const duration = ({ random }) =>
  random.pick([random.between(5, 300), random.between(300, 2500), random.between(2000, 6000)])

async function restartLater(run, machine, ms = duration(run)) {
  const { process } = machine
  await run.mesh.world.sleep(ms)
  if (machine.process === process && !machine.hasLeft) run.mesh.world.spawn(run.mesh.start(machine))
}

function onVictim(harm) {
  return async run => {
    const victim = victimOf(run)
    if (victim !== undefined) await harm(run, victim)
  }
}

async function closeAndRestart(run, machine) {
  run.mesh.log(`FAULT stop ${machine.name}`)
  const { process } = machine
  await run.mesh.stop(machine)
  if (machine.process === process) await restartLater(run, machine)
}

async function cutFor(run, isCut) {
  const heal = run.mesh.wire.cut(isCut)
  await run.mesh.world.sleep(duration(run))
  heal()
}

/** Losing a disk is survived while its spans, and the voters, have others. */
function isExpendable({ layout, machines }, { id }) {
  // A voter that is closing may leave the vote to this peer alone, even after it has gone.
  const mayPassVote = ({ core, process, disk }) => {
    const { epoch, vote } = JSON.parse(disk.records.get('voter')?.slice(1) ?? '{}')
    const isClosing = core === undefined && process?.alive === true
    return isClosing || (epoch > layout.epoch && vote?.diff.voters.length < 3)
  }
  return (
    layout.voters.length >= 3 &&
    !machines.some(it => layout.voters.includes(it.id) && mayPassVote(it)) &&
    layout.spans.every(span => !holdersOf(span).includes(id) || holdersOf(span).length >= 3)
  )
}

/** The old member never comes back; the machine joins as a new one. */
function replaceDisk(run, machine) {
  run.gone.push(machine.id)
  machine.disk = new Disk(run.mesh.world)
  machine.id = undefined
  machine.isLeaving = false
}

/** The request by which one that has left once joined turns up again. */
function repeatJoin({ mesh, joins }, id) {
  if (!joins.has(id)) return
  const { network } = mesh.client().client.environment
  const [member] = mesh.layout.members
  network.learn(member)
  void network.request(member.id, joins.get(id), 1000)
}

/** Resolves to the next request that arrives and `matches`, or to nothing if none comes soon. */
async function nextRequest({ mesh: { wire, world } }, matches, withinMs = 3000) {
  let listener
  const arrival = await Promise.race([
    world.sleep(withinMs),
    new Promise(resolve => {
      wire.on('request', (listener = message => matches(message) && resolve(message)))
    })
  ])
  wire.off('request', listener)
  return arrival
}

/** The requests whose answers wait for a sync. */
const SYNCED = [
  'promise',
  'accept',
  'accept',
  'replicate',
  'replicate',
  'replicate',
  'align',
  'chunk'
]
const CRITICAL = [
  'promise',
  'accept',
  'learn',
  'align',
  'begin',
  'chunk',
  'replicate',
  'shift',
  'propose',
  'commit',
  'prepare',
  'resolve'
]

async function leave(run, victim) {
  if (
    victim.isLeaving ||
    run.gone.length > 0 ||
    run.mesh.machines.filter(machine => !machine.isLeaving && machine.core !== undefined).length < 2
  )
    return
  run.mesh.log(`FAULT leave ${victim.name}`)
  run.leavers++
  victim.isLeaving = true
  // The peer may crash or stop first; then the call ends, and the leave goes on without it.
  const { id } = victim
  victim.core.leave().then(
    () => repeatJoin(run, id),
    error => error.name === 'RangemeshError' || run.mesh.world.fail(error)
  )
}

/** These are drawn only for some kinds of run. */
export const OWN_FAULTS = [
  'backup',
  'successorLeaves',
  'zoneOutage',
  'lids',
  'relabel',
  'changeOfGuard'
]

export const FAULTS = {
  crash: onVictim(async (run, victim) => {
    run.mesh.log(`FAULT crash ${victim.name}`)
    run.mesh.crash(victim, { unplugged: run.random.chance(0.3) })
    await restartLater(run, victim)
  }),

  /** Waits for a step of some protocol, and strikes one side just then. */
  async ambush(run) {
    const { mesh, random } = run
    const type = random.pick(CRITICAL)
    const victim = await Promise.race([
      mesh.world.sleep(3000),
      new Promise(resolve => {
        mesh.wire.onMessage = ({ from, to, request }) => {
          if (request.type === type && random.chance(0.4)) resolve(random.pick([from, to]))
        }
      })
    ])
    mesh.wire.onMessage = () => {}
    await mesh.world.sleep(random.between(0, 3))
    if (victim === undefined || run.isCalm || (victim.id !== '' && victim.core === undefined))
      return
    mesh.log(`FAULT ambush ${victim.name} at ${type}`)
    if (victim.id === '')
      return random.chance(0.5)
        ? run.replaceClient(victim)
        : victim.process.pause(random.between(1000, 5000))
    if (random.chance(0.4)) return victim.process.pause(duration(run))
    mesh.crash(victim)
    await restartLater(run, victim)
  },

  /**
   * Freezes a disk between a write and its sync while the request comes again, then may cut power.
   */
  async tornSync(run) {
    const { mesh, random } = run
    const type = random.pick(SYNCED)
    const echo = request => (request.type === type ? random.between(1, 5) : undefined)
    mesh.wire.echoes.add(echo)
    const arrival = await nextRequest(run, ({ request }) => request.type === type)
    mesh.wire.echoes.delete(echo)
    if (arrival === undefined || run.isCalm) return
    const ms = random.pick([random.between(5, 50), random.between(50, 2500)])
    const { from, to } = arrival
    // An owner writes its batch while its copies do.
    const slow = type === 'replicate' ? random.pick([from, from, to]) : to
    mesh.log(`FAULT torn sync of ${slow.name} at ${type}`)
    slow.disk.stalledUntil = mesh.world.now + ms
    await mesh.world.sleep(ms)
    if (run.isCalm) return
    const struck = random.pick([[], [slow], [slow], [from, to], mesh.machines])
    const victims = mesh.running.filter(machine => struck.includes(machine))
    for (const victim of victims) mesh.crash(victim)
    await Promise.all(victims.map(victim => restartLater(run, victim, random.between(5, 500))))
  },

  /** A copy takes the others for silent while they are well. */
  async falseAlarm(run) {
    const { mesh, random } = run
    const rateOf = id => mesh.machineOf(id)?.process.rate
    // A copy whose clock outruns the owner's is the first to think that a lease is over.
    const hasty = mesh.layout.spans.flatMap(({ owner, copies }) => {
      return copies.filter(id => rateOf(id) > rateOf(owner))
    })
    const chosen = random.pick(hasty.length > 0 ? hasty : random.pick(mesh.layout.spans).copies)
    const victim = mesh.running.find(({ id }) => id === chosen) ?? victimOf(run)
    if (victim === undefined) return
    mesh.log(`FAULT false alarm at ${victim.name}`)
    victim.detector.leap(random.between(2000, 4000))
  },

  /** The same just after a restart, of which the owner has not heard: it still has its lease. */
  async forgottenLease(run) {
    const { mesh, random } = run
    const span = random.pick(mesh.layout.spans)
    const victim = mesh.running.find(({ id }) => id === span.copies[0])
    if (victim === undefined) return
    mesh.log(`FAULT forgotten lease at ${victim.name}`)
    const heal = isolate(mesh, mesh.machineOf(span.owner))
    mesh.crash(victim)
    await restartLater(run, victim, 5)
    const { detector } = victim
    for (let leaps = 0; leaps < 10; leaps++) {
      await mesh.world.sleep(150)
      detector.leap(1000)
    }
    heal()
  },

  /**
   * A commit is lost, and its retry meets an owner that has restarted and forgotten its history.
   */
  async amnesia(run) {
    const { mesh } = run
    const owners = new Set()
    const meddle = ({ to, request, reply }) => {
      if (request.type !== 'commit' || reply !== undefined) return undefined
      owners.add(to)
      return 'drop'
    }
    mesh.wire.meddlers.add(meddle)
    await mesh.until(() => owners.size > 0 || run.isCalm)
    await mesh.world.sleep(20)
    mesh.wire.meddlers.delete(meddle)
    await mesh.world.sleep(FIRST_ATTEMPT_MS - 200)
    const victims = mesh.running.filter(machine => owners.has(machine))
    mesh.log(`FAULT amnesia of ${victims.map(({ name }) => name)}`)
    for (const victim of victims) mesh.crash(victim)
    await Promise.all(victims.map(victim => restartLater(run, victim, 5)))
  },

  stop: onVictim(async (run, victim) => {
    await closeAndRestart(run, victim)
    // One laptop is closed as the other is opened, before that has its copies back.
    const isBack = () => memberOf(run.mesh.layout, victim.id)?.health === 'up'
    const isAlone = ({ id }) => run.mesh.layout.spans.some(it => holdersOf(it).join() === id)
    const next = run.mesh.running.find(other => other !== victim && isAlone(other))
    if (next === undefined || run.mesh.layout.settings.replicas === 1) return
    await run.mesh.until(() => isBack() || run.isCalm)
    if (!run.isCalm && run.mesh.running.includes(next)) await closeAndRestart(run, next)
  }),

  async blackout(run) {
    const victims = run.mesh.running
    run.mesh.log('FAULT blackout')
    for (const victim of victims) run.mesh.crash(victim)
    await Promise.all(
      victims.map(victim => restartLater(run, victim, run.random.between(10, 1500)))
    )
  },

  zoneOutage: onVictim(async (run, { traits: { zone } }) => {
    const victims = run.mesh.running.filter(machine => machine.traits.zone === zone)
    run.mesh.log(`FAULT outage of zone ${zone}`)
    for (const victim of victims) run.mesh.crash(victim, { unplugged: true })
    const ms = duration(run)
    await Promise.all(victims.map(it => restartLater(run, it, ms + run.random.between(0, 2000))))
  }),

  /** All transient peers fall asleep in the same instant. */
  async lids(run) {
    const sleepers = run.mesh.running.filter(machine => machine.traits.transient)
    run.mesh.log('FAULT lids')
    const ms = run.random.between(2000, 7000)
    await Promise.all(sleepers.map(({ process }) => process.pause(ms, { asleep: true })))
  },

  /** A peer comes back with the zone and the weight of another. */
  relabel: onVictim(async (run, victim) => {
    const { zone, weight } = run.random.pick(run.mesh.machines).traits
    victim.traits = { ...victim.traits, zone, weight }
    await closeAndRestart(run, victim)
  }),

  pause: onVictim((run, victim) => {
    const asleep = run.random.chance(0.5)
    run.mesh.log(`FAULT ${asleep ? 'sleep' : 'pause'} ${victim.name}`)
    return victim.process.pause(duration(run), { asleep })
  }),

  /**
   * Keeps a peer away until it has been replaced, then meets it with clients that still take it for
   * the owner.
   */
  async zombie(run) {
    const { mesh, random } = run
    const { owner } = random.pick(mesh.layout.spans)
    const victim = mesh.running.find(({ id }) => id === owner)
    if (victim === undefined) return
    const how = random.pick(['paused', 'asleep', 'cut off', 'set back'])
    const clients = [mesh.client(), mesh.client(), mesh.client()]
    await Promise.race([
      mesh.world.sleep(200),
      Promise.allSettled(clients.map(({ db }) => db.get('')))
    ])
    // The answers to this beat then wait for it, and must not pass for fresh leases.
    await nextRequest(run, ({ from, request }) => from === victim && request.type === 'beat', 500)
    mesh.log(`FAULT zombie ${victim.name}, ${how}`)
    const ms = random.between(2800, 4500)
    if (how === 'paused' || how === 'asleep') victim.process.pause(ms, { asleep: how === 'asleep' })
    await mesh.world.sleep(5)
    const heal = isolate(mesh, victim)
    if (how === 'set back') victim.process.stepWall(-ms)
    await mesh.world.sleep(ms - 50)
    const steps = Promise.all(clients.flatMap(({ db }) => [run.step(db), run.step(db)]))
    await mesh.world.sleep(random.pick([0, 300]))
    heal()
    await steps
  },

  /** Clients keep their way to both sides, as they may in life. */
  async partition(run) {
    const side = new Set(
      run.random.chance(0.6)
        ? [victimOf(run)]
        : run.mesh.machines.filter(() => run.random.chance(0.4))
    )
    const oneWay = run.random.pick([undefined, undefined, true, false])
    const direction = { true: 'outward', false: 'inward' }[oneWay] ?? ''
    run.mesh.log(`FAULT partition ${[...side].map(machine => machine?.name)} ${direction}`)
    await cutFor(run, (from, to) => {
      const isBetweenPeers = from.id !== '' && to.id !== ''
      const crosses = side.has(from) !== side.has(to)
      return isBetweenPeers && crosses && (oneWay === undefined || side.has(from) === oneWay)
    })
  },

  async badLink(run) {
    const ends = [victimOf(run), run.random.pick([...run.mesh.machines, ...run.clients])]
    run.mesh.log(`FAULT bad link ${ends.map(machine => machine?.name)}`)
    await cutFor(run, (from, to) => ends.includes(from) && ends.includes(to))
  },

  async storm(run) {
    const {
      mesh: { wire, world },
      random
    } = run
    run.mesh.log('FAULT storm')
    Object.assign(wire, { loss: random() * 0.1, doubling: random() * 0.2, lagging: random() * 0.2 })
    await world.sleep(duration(run))
    Object.assign(wire, run.isCalm ? { loss: 0, doubling: 0, lagging: 0 } : run.weather)
  },

  clockJump: onVictim(async ({ mesh, random }, victim) => {
    mesh.log(`FAULT clock jump ${victim.name}`)
    victim.process.stepWall(random.between(-1, 1) * random.pick([1000, 3_600_000]))
  }),

  slowDisk: onVictim(async (run, { disk, name }) => {
    run.mesh.log(`FAULT slow disk ${name}`)
    disk.syncMs = run.random.between(20, 600)
    await run.mesh.world.sleep(duration(run))
    disk.syncMs = 2
  }),

  /** A disk or a link is slow for long enough to be set aside. */
  slowness: onVictim(async ({ mesh: { world }, mesh, random }, victim) => {
    const how = random.pick(['disk', 'disk', 'hung disk', 'late link', 'thin link'])
    const ms = random.between(4000, 9000)
    const { disk } = victim
    mesh.log(`FAULT slowness of ${victim.name}: ${how}`)
    if (how === 'disk') disk.syncMs = random.pick([60, 300])
    if (how === 'hung disk') disk.stalledUntil = world.now + ms
    if (how === 'late link') victim.uplink = new Uplink(world, { delayMs: random.pick([50, 200]) })
    if (how === 'thin link') victim.uplink = new Uplink(world, { bytesPerSecond: 20_000 })
    await world.sleep(ms)
    disk.syncMs = 2
    victim.uplink = undefined
  }),

  brokenDisk: onVictim(async (run, victim) => {
    const { disk, process } = victim
    run.mesh.log(`FAULT broken disk ${victim.name}`)
    disk.brokenFor = process
    await run.mesh.world.sleep(duration(run))
    if (victim.process !== process || (!process.alive && victim.failure === undefined)) return
    run.mesh.crash(victim)
    await restartLater(run, victim, 10)
  }),

  /** Reads fail for a while: of every file, of one, or of whichever are not open yet. */
  unreadableDisk: onVictim(async (run, { disk, process, name }) => {
    const { mesh, random } = run
    const [low, high] = [random.pick(disk.keys) ?? '', random.pick(disk.keys) ?? ''].sort()
    const hits = {
      all: () => true,
      'one file': range => range !== undefined && overlaps(range, { low, high: after(high) }),
      some: () => random.chance(0.2)
    }
    const which = random.pick(Object.keys(hits))
    mesh.log(`FAULT unreadable disk ${name}: ${which}`)
    disk.isUnreadable = (range, reader) => reader === process && hits[which](range)
    await mesh.world.sleep(duration(run))
    disk.isUnreadable = () => false
  }),

  wipe: onVictim(async (run, victim) => {
    if (run.gone.length > 0 || run.leavers > 0 || !isExpendable(run.mesh, victim)) return
    run.mesh.log(`FAULT wipe ${victim.name}`)
    run.mesh.crash(victim)
    replaceDisk(run, victim)
    await restartLater(run, victim)
  }),

  /** The peer is started from an old backup of its directory. */
  backup: onVictim(async (run, victim) => {
    const { mesh, random } = run
    if (run.isRestoring) return
    run.isRestoring = true
    const backup = victim.disk.copy()
    await mesh.world.sleep(random.between(50, 3000))
    // A span that has just been cut is based on batches that the backup lacks.
    const count = () => mesh.layout.spans.filter(span => span.copies.includes(victim.id)).length
    const [before, until] = [count(), mesh.world.now + random.pick([0, 2000, 2000])]
    while (count() <= before && mesh.world.now < until) await mesh.world.sleep(1)
    if (victim.core === undefined || !isExpendable(mesh, victim)) return
    mesh.log(`FAULT backup ${victim.name}`)
    mesh.crash(victim)
    victim.disk = backup
    await restartLater(run, victim, random.pick([200, 4000]))
  }),

  /** Peers go, for long enough to be dropped, while newcomers come. Then they return. */
  async churn(run) {
    const { mesh, random } = run
    const goAndReturn = onVictim(async (run, victim) => {
      const isClean = random.chance(0.5)
      const { process, id } = victim
      mesh.log(`FAULT churn: ${victim.name} ${isClean ? 'is closed' : 'is unplugged'}`)
      if (isClean) await mesh.stop(victim)
      else mesh.crash(victim, { unplugged: true })
      if (random.chance(0.5)) await FAULTS.join(run)
      const until = mesh.world.now + random.between(3000, 9000)
      await mesh.until(() => memberOf(mesh.layout, id) === undefined || mesh.world.now > until)
      if (victim.process === process) await restartLater(run, victim, random.between(5, 1000))
    })
    const departures = Array.from({ length: random.pick([1, 1, 2, 3]) }, async (_, nth) => {
      await mesh.world.sleep(nth * random.pick([1, 300, 1500]))
      if (!run.isCalm) await goAndReturn(run)
    })
    await Promise.all(departures)
  },

  /** A newcomer takes an absent peer's place and leaves again, before that one is dropped. */
  successorLeaves: onVictim(async (run, victim) => {
    const { mesh } = run
    if (run.leavers > 0) return
    run.leavers++
    mesh.log(`FAULT ${victim.name} is unplugged, and its successor leaves`)
    mesh.crash(victim, { unplugged: true })
    const returnsAt = mesh.world.now + 2 * mesh.layout.settings.forgetAfterMs
    const isLate = () => mesh.world.now > returnsAt
    const successor = await mesh.add()
    const isNeeded = span => [...holdersOf(span), ...span.away].includes(victim.id)
    await mesh.until(() => !mesh.layout.spans.some(isNeeded) || isLate())
    successor.isLeaving = true
    successor.core.leave().catch(error => error.name === 'RangemeshError' || mesh.world.fail(error))
    await restartLater(run, victim, Math.max(0, returnsAt - mesh.world.now))
  }),

  /** The callers fall silent until the peers rest, and another fault meets them at rest. */
  async lull(run) {
    const { mesh, random } = run
    if (run.lullUntil > 0) return
    mesh.log('FAULT lull')
    const restsAt = LULL_MS + random.between(2000, 6000)
    run.lullUntil = mesh.world.now + restsAt + random.between(0, 4000)
    run.endsAt = Math.max(run.endsAt, run.lullUntil + 1000)
    await mesh.world.sleep(restsAt)
    if (!run.isCalm) await FAULTS[random.pick(run.faults)](run)
  },

  async join({ mesh }) {
    if (mesh.machines.length >= 8) return
    mesh.log('FAULT join')
    mesh.world.spawn(mesh.add())
  },

  leave: onVictim(leave),

  /** A permanent peer leaves just as another, which should take its copies, is unplugged. */
  async changeOfGuard(run) {
    const { mesh, random } = run
    const servers = mesh.running.filter(({ traits, isLeaving }) => !traits.transient && !isLeaving)
    const isMixed = mesh.machines.some(machine => machine.traits.transient)
    const heirsOf = leaver =>
      servers.filter(it => it !== leaver && (isMixed || it.traits.zone === leaver.traits.zone))
    const leaver = random.pick(servers.filter(server => heirsOf(server).length > 0))
    if (leaver === undefined || servers.length < 3) return
    const absent = random.pick(heirsOf(leaver))
    mesh.log(`FAULT change of guard without ${absent.name}`)
    mesh.crash(absent)
    await leave(run, leaver)
    await restartLater(run, absent, 4000)
  },

  async clientCrash(run) {
    run.replaceClient(run.random.pick(run.clients))
  },

  async reconfigure({ mesh, random, faults }) {
    const { db } = mesh.client()
    const replicas = faults.includes('wipe') ? 3 + random.int(2) : 1 + random.int(4)
    mesh.log(`FAULT reconfigure to ${replicas} replicas`)
    await db
      .configure({ replicas, epsilon: random.pick([0.25, 1]) }, { timeout: 3000 })
      .catch(error => {
        if (error.name !== 'RangemeshError') throw error
      })
  }
}
