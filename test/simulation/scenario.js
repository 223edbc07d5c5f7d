import assert from 'node:assert/strict'
import { internalsOf } from '../../dist/core/client/internals.js'
import { DISK_CALL_MS, MAX_BLIND_PROBATION_MS, SMALL_MESH } from '../../dist/limits.js'
import { formerOf, memberOf } from '../../dist/model/layout/layout.js'
import { offline } from '../workloads/offline.js'
import { checkAll, WORKLOADS } from '../workloads/workloads.js'
import { operateAccess, prepareAccess } from './access.js'
import { audit } from './audit.js'
import { Capacities } from './capacities.js'
import { FAULTS, OWN_FAULTS } from './faults.js'
import { asFleet, checkFleet, equip } from './fleet.js'
import { HAZARDS, OWN_HAZARDS } from './hazards.js'
import { SimulatedMesh } from './mesh.js'
import { operateRules, prepareRules, withRules } from './rules.js'
import { rot } from './rot.js'
import { seededRandom } from './world.js'

/** Faults that end a process, and with it the values that a watch may need. */
const FORGETFUL = [
  'crash',
  'ambush',
  'tornSync',
  'forgottenLease',
  'amnesia',
  'stop',
  'churn',
  'blackout',
  'brokenDisk',
  'wipe',
  'backup',
  'zoneOutage',
  'relabel'
]
const SETTLE_MS = 180_000
const DAY_MS = 86_400_000
const RUSH_MS = 1500
/** `npm test` runs the seeds up to the first of these, and `npm run test:slow` on to the second. */
export const QUICK_SEEDS = 8
export const CI_SEEDS = 320

function layersOf(seed) {
  // Guests have the plain space alone.
  if (seed % 11 !== 3 || seed % 32 === 22) return []
  // A log of a few entries cannot vouch for the reads of a commit that has dozens of parts.
  return seed % 3 === 2 ? ['blobs'] : ['blobs', 'constraints']
}

/** All that a seed decides before the run starts. */
function draw(random, seed) {
  // A disk that has gone back in time has forgotten its votes too, which is survived only while
  // nothing else fails.
  const isBackup = random.chance(0.06)
  const others = Object.keys(FAULTS).filter(name => !OWN_FAULTS.includes(name))
  const faults = isBackup
    ? ['backup']
    : [random.pick(others), ...others.filter(() => random.chance(0.25))]
  const needsCopies = isBackup || faults.includes('wipe')
  const ownHazards =
    { 0: ['slowCommits'], 1: ['slowCommits'], 3: ['lostRenewals'], 5: ['flakyReads'] }[seed % 14] ??
    []
  const isRough = !isBackup && random.chance(0.4)
  const isChurn = faults.includes('churn')
  const few = needsCopies ? 3 + random.int(3) : random.pick([1, 2, 3, 3, 3, 4, 4, 5, 5, 6])
  return {
    // Only in a large mesh do layouts spread lazily.
    peers: seed % 64 === 37 ? SMALL_MESH + 3 : few,
    settings: {
      replicas: needsCopies ? 3 : random.pick([1, 2, 3, 3, 3, 4]),
      epsilon: random.pick([0.25, 0.25, 1]),
      slack: random.pick([4, 12]),
      minHolders: needsCopies ? 2 : random.pick([1, 2, 2, 2, 2, 3]),
      graceMs: random.pick([500, isChurn ? 500 : 3000, 60_000]),
      forgetAfterMs: isBackup ? DAY_MS : random.pick([0, 2000, isChurn ? 0 : DAY_MS, DAY_MS]),
      policy: random.pick(['thrifty', 'thrifty', 'levels', 'shift-only']),
      balance: random.pick(['keys', 'keys', 'keys', 'bytes', 'work'])
    },
    faults,
    hazards: isBackup
      ? []
      : [...Object.keys(HAZARDS).filter(() => random.chance(0.15)), ...ownHazards],
    // A watch makes holders keep and hand over more, which would hide what they do without one.
    isWatched: random.chance(0.6),
    // Faults keep callers waiting most of the time, so some runs open with a rush that has none.
    isRush: random.chance(0.2),
    // A third of the runs do in many steps what would otherwise take thousands of keys for that.
    stepKeys: seed % 3 === 2 ? 1 + (seed % 2) : undefined,
    hasSnapshots: seed % 5 < 2,
    // One run in 16 revokes invites. It also changes the secret, or has guests as its actors.
    access: isBackup ? undefined : { 6: 'rotation', 22: 'guests' }[seed % 32],
    workloads: [
      'registers',
      'growth',
      'contention',
      ...['bank', 'lists'].filter(() => random.chance(0.15)),
      ...layersOf(seed),
      ...[['expiry'], ['expiry'], ['counters'], ['locks'], [], [], []][seed % 7],
      ...(seed % 11 === 5 ? ['leases'] : []),
      ...(seed % 11 === 1 ? ['offline'] : [])
    ],
    weather: {
      loss: isRough ? random() * 0.01 : 0,
      doubling: isRough ? random() * 0.05 : 0,
      lagging: isRough ? random() * 0.03 : 0
    },
    drift: random.pick([0, 0.04]),
    durationMs: random.between(4000, 10_000),
    faultGapMs: random.pick([600, 1500, 3000])
  }
}

/** Two laptops that take turns: chance alone would seldom draw all that this takes. */
function asLaptops(plan) {
  const settings = { ...plan.settings, replicas: 3, minHolders: 1 }
  return { ...plan, peers: 2, settings, faults: ['stop', 'crash'] }
}

/** Three peers that every write needs, so that none may be dropped. */
function asAllNeeded(plan) {
  const needs = { replicas: 3, minHolders: 3, graceMs: 500, forgetAfterMs: 5000 }
  const settings = { ...plan.settings, ...needs }
  return { ...plan, peers: 3, settings, faults: ['successorLeaves'] }
}

/** A lock seldom runs out just as another caller waits for it, so these runs do little else. */
function asLongQueues(plan) {
  const workloads = ['registers', 'locks']
  const hazards = ['lostRenewals']
  return { ...plan, workloads, hazards, faults: ['clientCrash'], durationMs: 60_000 }
}

/** A copy trails only while its peer is set aside and no other can stand in. */
function asTrailing(plan) {
  const settings = { ...plan.settings, replicas: 3, minHolders: 2, graceMs: 60_000 }
  const trouble = { faults: ['slowness'], hazards: ['slowCopies'], faultGapMs: 600 }
  return { ...plan, ...trouble, peers: 3, settings, stepKeys: 2, durationMs: 15_000 }
}

/** A long rush on a few keys: calls fall between each other's steps, and outlast the log. */
function asCrowd(plan) {
  const settings = { ...plan.settings, replicas: 2, minHolders: 1, slack: 1, balance: 'keys' }
  const rush = { isRush: true, rushMs: 6000, isCrowd: true, stepKeys: 1 }
  const trouble = { faults: ['clientCrash'], hazards: ['lostResolves'] }
  return { ...plan, ...rush, ...trouble, peers: 2, settings, workloads: ['contention'] }
}

function drawPlan(random, seed) {
  const plan = draw(random, seed)
  const special = { 48: asLaptops, 52: asLongQueues, 53: asAllNeeded, 56: asCrowd, 59: asTrailing }
  if (seed % 11 === 2 && !(seed % 64 in special)) return withRules(plan, seed)
  const isFleet = seed % 11 === 4 && plan.peers <= SMALL_MESH
  return special[seed % 64]?.(plan) ?? (isFleet ? asFleet(plan, seed) : plan)
}

export const planOf = seed => drawPlan(seededRandom(seed), seed)

/** Keeps `actors` of each workload busy, each on a client of its own that a fault may replace. */
function startActors(run, workloads) {
  const { mesh, random } = run
  const actors = new Map()
  const act = workload => {
    const { db, machine, client } = mesh.client(run.invite)
    const actor = { workload, isDone: false }
    actors.set(machine, actor)
    run.clients.push(machine)
    mesh.world.spawn(
      (async () => {
        if (run.invite !== undefined) await client.connect({ timeout: SETTLE_MS })
        while (!run.isCalm) {
          await workload.step(db)
          const lullMs = Math.max(0, run.lullUntil - mesh.world.now)
          const pauseMs = lullMs + random() ** 2 * 3 * workload.pauseMs
          await new Promise(resolve => machine.process.after(pauseMs, resolve))
        }
        actor.isDone = true
      })()
    )
  }
  run.replaceClient = machine => {
    const actor = actors.get(machine)
    if (!actors.delete(machine)) return
    mesh.log(`FAULT crash ${machine.name}`)
    mesh.crash(machine)
    run.clients = run.clients.filter(other => other !== machine)
    act(actor.workload)
  }
  for (const workload of workloads) for (let i = 0; i < workload.actors; i++) act(workload)
  return () => [...actors.values()].every(actor => actor.isDone)
}

async function strike(run, { hazards, durationMs, faultGapMs }) {
  const {
    mesh: { world, wire },
    random
  } = run
  const striking = []
  Object.assign(wire, run.weather)
  for (const name of hazards) (HAZARDS[name] ?? OWN_HAZARDS[name])(wire, random)
  for (run.endsAt = world.now + durationMs; world.now < run.endsAt;) {
    await world.sleep(random() * 2 * faultGapMs)
    if (run.lullUntil > world.now) continue
    striking.push(FAULTS[random.pick(run.faults)](run).catch(error => world.fail(error)))
  }
  await world.sleep(random() * 3000)
  run.isCalm = true
  await Promise.all(striking)
  wire.calm()
}

/**
 * Once the faults have ended, the mesh has to get well by itself, but for being told which disks
 * are gone.
 */
async function settle({ mesh, gone, capacities }, db) {
  await mesh.until(
    () => mesh.machines.every(machine => machine.hasLeft || machine.core !== undefined),
    'every peer runs',
    SETTLE_MS
  )
  for (const id of gone) {
    if (memberOf(mesh.layout, id) === undefined) continue
    const name = () => (memberOf(mesh.layout, id) ?? formerOf(mesh.layout, id)).name
    const losses = await internalsOf(db).lossIfForgotten(name(), { timeout: SETTLE_MS })
    // It may have proposed to drop its copies just before it went. Alone it took no write, so they
    // have all that was acknowledged, and the workloads' checks hold them to that.
    const isAlone = span => span.owner === id && span.copies.length === 0
    assert.equal(losses.length, mesh.layout.spans.filter(isAlone).length)
    for (const loss of losses) assert.match(loss, /go back to what/)
    await internalsOf(db).forget(name(), { timeout: SETTLE_MS })
  }
  await capacities?.lift(db)
  await mesh.until(() => !mesh.hasTxnRecords, 'all intents and outcomes are cleaned up', SETTLE_MS)
  await mesh.until(
    async () => {
      const status = await db.settled({ timeout: SETTLE_MS })
      // Messages that the faults held up may still arrive.
      await mesh.world.sleep(500)
      return (
        status.epoch === mesh.layout.epoch &&
        status.peers.every(peer => peer.state === 'up') &&
        !mesh.hasTxnRecords
      )
    },
    'the mesh stays settled',
    SETTLE_MS
  )
}

/**
 * One run of workloads and faults, all decided by `seed`. It rejects if the mesh breaks a promise.
 */
export async function runScenario(seed, { trace } = {}) {
  const mesh = new SimulatedMesh(seed)
  const { world } = mesh
  const { random } = world
  const plan = drawPlan(random, seed)
  Object.assign(mesh, { trace, drift: plan.drift })
  mesh.stepKeys = plan.stepKeys
  // So little that callers are refused for want of it. A snapshot would not fit at all.
  if (seed % 8 === 6 && !plan.hasSnapshots) mesh.callerMemoryBytes = 256 * 1024
  mesh.wire.checksShapes = seed % 20 === 0
  mesh.log(JSON.stringify(plan))
  audit(mesh)
  if (plan.access !== undefined || plan.hasRules) prepareAccess(mesh)
  if (plan.fleet !== undefined) equip(mesh, plan.fleet)
  return world.run(async () => {
    const run = {
      mesh,
      random,
      faults: plan.faults,
      weather: plan.weather,
      clients: [],
      gone: [],
      joins: new Map(),
      leavers: 0,
      lullUntil: 0,
      isCalm: false
    }
    mesh.wire.on('sent', request => {
      if (request.type === 'join') run.joins.set(request.member.id, request)
    })
    const stage = {
      random,
      now: () => world.now,
      sleep: ms => world.sleep(ms),
      mayLoseHistory: plan.faults.some(name => FORGETFUL.includes(name))
    }
    // Where steps are short, so is the log.
    stage.hasShortLog = plan.stepKeys !== undefined
    stage.onError = error => assert.ok(error.code !== 'FULL' || run.capacities, error)
    Object.assign(stage, { isWatched: plan.isWatched, isRush: plan.isRush, isCrowd: plan.isCrowd })
    stage.hasSnapshots = plan.hasSnapshots
    stage.simulation = { mesh, run }
    const workloads = plan.workloads.map(name => ({ ...WORKLOADS, offline })[name](stage))
    run.step = workloads[0].step
    if (seed % 4 === 3) run.capacities = new Capacities(mesh)
    await mesh.form(plan.peers, plan.settings)
    const { db } = mesh.client()
    // The clocks of spans start from their owners' wall clocks, and must never be mixed up.
    if (plan.workloads.includes('expiry')) {
      for (const [i, { process }] of mesh.machines.entries()) process.stepWall(i * 3_600_000)
    }
    for (const workload of workloads) await workload.setUp(db)
    const invites = plan.hasRules && (await prepareRules(run, plan, db))
    await run.capacities?.impose(db, { mayJoin: !plan.faults.includes('backup') })
    if (plan.isRush && run.capacities === undefined) await db.settled({ timeout: SETTLE_MS })
    if (plan.access === 'guests') {
      run.invite = await db.createInvite({ name: 'actors', access: 'write', spaces: [null] })
    }
    const areDone = startActors(run, workloads)
    if (plan.isRush) await world.sleep(plan.rushMs ?? RUSH_MS)
    stage.isRush = false
    // It tells most while nothing else is wrong.
    if (plan.faults.includes('changeOfGuard') && seed % 2 === 0) await FAULTS.changeOfGuard(run)
    const rotates = plan.access === 'rotation'
    const [checkRules] = await Promise.all([
      plan.hasRules && operateRules(run, plan, invites),
      strike(run, plan),
      plan.access && operateAccess(run, { rotates })
    ])
    mesh.log('CALM')
    await mesh.until(areDone, 'the actors finish')
    await settle(run, db)
    for (const { finish } of workloads.filter(it => 'finish' in it)) {
      await finish()
      await settle({ mesh, gone: [] }, db)
    }
    // Until it is taken back, a member that is set aside as slow gives no range its zone.
    const isAnyAside = () => mesh.layout.members.some(member => member.slow !== undefined)
    if (plan.fleet !== undefined && isAnyAside()) {
      await mesh.until(() => !isAnyAside(), 'nobody is set aside', 2 * MAX_BLIND_PROBATION_MS)
      await settle({ mesh, gone: [] }, db)
    }
    // A write that its caller has given up may still be on its way, and would change the contents
    // under the checks.
    while (mesh.wire.lastWriteArrivesAt > world.now) {
      await world.sleep(mesh.wire.lagMs)
      await settle({ mesh, gone: [] }, db)
    }
    // Or its batch may be waiting to be sent to a copy again.
    await mesh.until(
      () => mesh.areHoldersLevel,
      'all holders have the same last batch',
      2 * DISK_CALL_MS
    )
    mesh.checkDisks()
    if (plan.fleet !== undefined) checkFleet(mesh, await db.settled({ timeout: SETTLE_MS }))
    for (const { name, core } of mesh.running) {
      assert.equal(core.accounts.memory.heldBy('transactions'), 0, `${name} charges for nothing`)
    }
    const notes = await checkAll(workloads, db)
    if (plan.workloads.includes('offline') && !run.capacities) await rot(mesh, db)
    await checkRules?.()
    return {
      reached: mesh.reached,
      events: world.events,
      endedAt: world.now,
      epoch: mesh.layout.epoch,
      ...notes
    }
  })
}

/** Runs the seeds from `first` on. `onFailure` may return true to stop. */
export async function runSeeds(first, count, { onFailure, onProgress }) {
  const summary = { passed: 0, failed: 0, events: 0, watchesLost: 0, reached: new Map() }
  for (let seed = first; seed < first + count; seed++) {
    try {
      const { reached, events, watchesLost } = await runScenario(seed)
      for (const [branch, times] of reached)
        summary.reached.set(branch, (summary.reached.get(branch) ?? 0) + times)
      summary.passed++
      summary.events += events
      summary.watchesLost += watchesLost
    } catch (error) {
      summary.failed++
      if (onFailure(seed, error) === true) break
    }
    onProgress?.(seed - first + 1)
    await new Promise(setImmediate)
  }
  return summary
}

export function replayHint(seed) {
  return `npm run simulate:faults -- --seed ${seed} --trace`
}
