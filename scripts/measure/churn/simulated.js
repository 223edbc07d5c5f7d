// The real core, in virtual time.
import assert from 'node:assert/strict'
import { isAtRest } from '../../../dist/model/layout/placement.js'
import { msgpack } from '../../../dist/platform/net/stream/frames.js'
import { SimulatedMesh } from '../../../test/simulation/mesh.js'
import { simulate as count } from '../../../test/support/outcomes.js'
import { keyOf } from '../../bench/timing.js'
import { turnover } from './turnover.js'

const MINUTE = 60_000
const lastKeyOf = i => `~${String(i).padStart(8, '0')}`
const entries = (from, to, key = keyOf) =>
  Array.from({ length: to - from }, (_, i) => ({ key: key(from + i), value: 'value' }))

/** Runs `story` on a settled mesh. Its peers join fifty at a time. */
function withMesh({ peers, keys, seed = 1, ...settings }, story) {
  const mesh = new SimulatedMesh(seed)
  Object.assign(mesh, { comparesLayouts: false, shortPages: false })
  if (process.env.TRACE !== undefined) mesh.trace = console.log
  mesh.world.maxEvents = Infinity
  return mesh.world.run(async () => {
    await mesh.form(3, settings)
    while (mesh.machines.length < peers) {
      const length = Math.min(50, peers - mesh.machines.length)
      await Promise.all(Array.from({ length }, () => mesh.add()))
    }
    const { db } = mesh.client()
    await db.load(entries(0, keys), { timeout: 10 * MINUTE })
    await settled(mesh, db)
    return story(mesh, db)
  }, Infinity)
}

/** Asks only when nothing has changed for a while, since a status polls every member. */
async function settled(mesh, db) {
  const deadline = mesh.world.now + 30 * MINUTE
  for (let epoch; ; epoch = mesh.layout.epoch, await mesh.world.sleep(1000)) {
    const isLate = mesh.world.now > deadline
    if (!isLate && (epoch !== mesh.layout.epoch || !isAtRest(mesh.layout))) continue
    const status = await db.status()
    if (status.settled) return status
    assert.ok(!isLate, status.reasons.slice(0, 10).join('; '))
  }
}

function churn(size, plan) {
  return withMesh(size, (mesh, db) => {
    const { world } = mesh
    const stage = {
      db,
      random: world.random,
      now: () => world.now,
      sleep: ms => world.sleep(ms),
      running: () => mesh.running,
      add: () => mesh.add(),
      stop: machine => mesh.stop(machine),
      unplug: machine => mesh.crash(machine, { unplugged: true }),
      restart: machine => mesh.start(machine)
    }
    return turnover(stage, { keys: size.keys, pauseMs: 200, ...plan(world.random) })
  })
}

export function replaced(seed = 1) {
  const plan = { durationMs: 15 * MINUTE, gapMs: () => 45_000, upMs: 5000 }
  return churn({ peers: 16, keys: 16_000, seed }, () => plan)
}

export function shortStays(seed = 1) {
  const peers = 32
  return churn({ peers, keys: 3200, replicas: 5, slack: 8, seed }, random => ({
    durationMs: 30 * MINUTE,
    gapMs: () => (-Math.log(1 - random()) * 5 * MINUTE) / peers,
    upMs: 30_000,
    keepsSize: true
  }))
}

/** All that is sent from a newcomer's start until the mesh has been quiet for 15 s. */
async function oneJoin(mesh) {
  const { wire, world } = mesh
  const bytesDuring = async work => {
    let bytes = 0
    wire.onMessage = ({ from, to, request, reply }) => {
      if (from !== to) bytes += msgpack.pack(reply ?? request).length
    }
    const startedAt = world.now
    await work()
    wire.onMessage = () => {}
    return { bytes, ms: world.now - startedAt }
  }
  await world.sleep(MINUTE + 10_000)
  const rest = await bytesDuring(() => world.sleep(10_000))
  const { bytes, ms } = await bytesDuring(async () => {
    const { id } = await mesh.add()
    await mesh.until(() => mesh.layout.spans.some(span => span.owner === id))
    for (let epoch; epoch !== mesh.layout.epoch; await world.sleep(15_000))
      epoch = mesh.layout.epoch
  })
  const restBytes = (rest.bytes * ms) / rest.ms
  return { 'MB for a join': (bytes - restBytes) / 1e6, 'MB at rest meanwhile': restBytes / 1e6 }
}

export function join(peers = 128) {
  return withMesh({ peers, keys: 100 * peers, slack: 4 }, oneJoin)
}

/** Appends `writes` keys, `step` at a time, and waits for the moves that each step calls for. */
async function append(mesh, db, { writes, step }) {
  const before = mesh.layout.moved
  for (let at = 0; at < writes; at += step) {
    await db.load(entries(at, at + step, lastKeyOf))
    for (let epoch; epoch !== mesh.layout.epoch; await mesh.world.sleep(1500)) {
      epoch = mesh.layout.epoch
    }
  }
  const { moved, imbalance } = await settled(mesh, db)
  return {
    imbalance,
    REORDERs: moved.reorders - before.reorders,
    'keys moved a write': (moved.keys - before.keys) / writes
  }
}

export function large(peers = 1000) {
  const keys = 100 * peers
  return withMesh({ peers, keys, slack: 4 }, async (mesh, db) => {
    const formedMs = mesh.world.now
    const joined = await oneJoin(mesh)
    const appended = await append(mesh, db, { writes: keys / 50, step: 50 })
    const failedAt = mesh.world.now
    for (let failed = 0; failed < 0.02 * peers; failed++) {
      mesh.crash(mesh.world.random.pick(mesh.running), { unplugged: true })
    }
    const isServed = span => mesh.machineOf(span.owner).core !== undefined
    await mesh.until(() => mesh.layout.spans.every(isServed))
    const servedMs = mesh.world.now - failedAt
    const { imbalance } = await settled(mesh, db)
    assert.equal(await db.count(), keys + keys / 50)
    const scenario = { workload: 'append', peers, policy: 'thrifty', epsilon: 0.25, replicas: 3 }
    return {
      's to form and balance': formedMs / 1000,
      ...joined,
      ...appended,
      'by the counting simulator': count({ ...scenario, seed: 1 }).movedPerOperation,
      's until all is served after 2% fail': servedMs / 1000,
      's until settled': (mesh.world.now - failedAt) / 1000,
      'imbalance then': imbalance
    }
  })
}

export function levels(peers = 128) {
  const keys = 100 * peers
  return withMesh({ peers, keys, slack: 0, policy: 'levels' }, (mesh, db) =>
    append(mesh, db, { writes: keys / 8, step: 100 })
  )
}
