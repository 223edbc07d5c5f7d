// Laptops with mirrors, which lose their network and are killed, and a reader that comes back with
// its cursor. They copy the whole plain space, with the keys of all other workloads. It runs only
// in the simulation, since it starts clients of its own.
import assert from 'node:assert/strict'
import { formatCursor, parseCursor } from '../../dist/core/client/resume/cursor.js'
import { mirror } from '../../dist/layers/mirror/index.js'
import { levelOver } from '../support/level-double.js'
import { attempt, spread } from './history.js'

/** Only rise. The laptops write `SHARED` too, which is also deleted, cleared and expires. */
const COUNTERS = spread('rising', 4)
const SHARED = spread('shared', 12)
const PATIENT = { timeout: 600_000 }
/** By then, a request that has arrived has been dealt with. */
const GONE_MS = 1000

const contentsOf = async reader =>
  new Map((await reader.scan().toArray()).map(({ key, value }) => [key, value]))

/** Fails if a counter goes back, or is gone. */
function risingCheck(who) {
  const latest = new Map()
  return ({ key, value }) => {
    if (!COUNTERS.includes(key)) return
    assert.ok(Number(value) >= (latest.get(key) ?? 0), `${key} went back to ${value} for ${who}`)
    latest.set(key, Number(value))
  }
}

function laptop({ random, simulation: { mesh, run } }, name) {
  const { world } = mesh
  const data = new Map()
  const keys = spread(name, 5)
  const checkRising = risingCheck(name)
  /** For each of its own keys, the writes that the store has or may have, less those refused. */
  const written = new Map(keys.map(key => [key, [{ value: undefined, isStored: true }]]))
  let count = 0
  let app

  async function start() {
    const { db, machine } = mesh.client(run.invite)
    const delay = () => new Promise(resolve => machine.process.after(random() ** 4 * 20, resolve))
    const store = levelOver(data, delay)
    run.clients.push(machine)
    const tabs = await Promise.all([mirror(db, { store }), mirror(db, { store })])
    const listen = (type, listener) =>
      tabs[0].addEventListener(type, ({ detail }) => {
        try {
          listener(detail)
        } catch (error) {
          world.fail(error)
        }
      })
    listen('change', checkRising)
    listen('error', ({ error }) => assert.ifError(error))
    listen('refused', ({ key, value, error }) => {
      assert.ok(error.code === 'FULL' && run.capacities, error)
      if (keys.includes(key)) written.get(key).findLast(it => it.value === value).isStored = false
    })
    app = { tabs, machine }
  }

  function checkOwn(key, value) {
    const all = written.get(key)
    // With a small capacity, the app may have been killed before it heard of a refusal.
    const from = run.capacities ? 0 : all.findLastIndex(({ isStored }) => isStored)
    const allowed = all.slice(from).map(write => write.value)
    assert.ok(
      allowed.includes(value),
      `${name} has lost a write: ${key} is ${value}, not ${allowed}`
    )
  }

  async function write(key) {
    const made = { value: random.chance(0.15) ? undefined : `${name}-${count++}` }
    const tab = random.pick(app.tabs)
    written.get(key)?.push(made)
    await (made.value === undefined ? tab.delete(key) : tab.put(key, made.value))
    made.isStored ??= true
  }

  async function use() {
    const { tabs, machine } = app
    const draw = random()
    if (draw < 0.1) {
      const heal = mesh.wire.cut((from, to) => from === machine || to === machine)
      void world.sleep(random() * 15_000).then(heal)
    } else if (draw < 0.7) {
      const some = new Set([random.pick(keys), random.pick(keys), random.pick(SHARED)])
      await Promise.all([...some].map(write))
    }
    for (const key of keys) checkOwn(key, await random.pick(tabs).get(key))
  }

  async function killAndStart() {
    void write(random.pick(keys))
    await world.sleep(random() * 40)
    mesh.log(`FAULT crash ${app.machine.name}`)
    mesh.crash(app.machine)
    run.clients = run.clients.filter(other => other !== app.machine)
    // No promise covers a request that outlives its process, and arrives after the next one's.
    await world.sleep(Math.max(0, mesh.wire.lastWriteArrivesAt - world.now) + GONE_MS)
    await start()
  }

  return {
    async live() {
      await start()
      while (!run.isCalm) {
        await (random.chance(0.04) ? killAndStart() : use())
        await world.sleep(random() ** 2 * 400)
      }
    },
    /** If it is synced soon, it has at least the counters that were read before. */
    async checkFresh(db) {
      const tab = app?.tabs[1]
      if (tab?.state !== 'live') return
      const { result: least = [] } = await attempt(db.getMany(COUNTERS))
      const synced = attempt(tab.synced({ timeout: 1000 })).then(async outcome => {
        if (outcome === 'failed') return
        const seen = await tab.getMany(COUNTERS)
        const isBehind = least.some((value, i) => Number(seen[i] ?? 0) < Number(value ?? 0))
        assert.ok(!isBehind, `${name} was synced with ${seen}, after ${least}`)
      })
      synced.catch(error => world.fail(error))
    },
    synced: () => Promise.all(app.tabs.map(tab => tab.synced(PATIENT))),
    async check(contents) {
      for (const key of keys) checkOwn(key, contents.get(key))
      for (const tab of app.tabs)
        assert.deepEqual(await contentsOf(tab), contents, `${name} differs`)
      const left = [...data.keys()].filter(key => /^mirror\/[^/]+\/[qb]/.test(key))
      assert.deepEqual(left, [], `${name} keeps writes that have settled`)
      await Promise.all(app.tabs.map(tab => tab.close()))
    }
  }
}

/** It stops at any change, and often comes back with a cursor that it saved earlier. */
function reader({ random, sleep, onError, hasShortLog, simulation: { mesh } }) {
  const seen = new Map()
  const checkRising = risingCheck('a watch with a cursor')
  let saved = null
  async function read(db, { since = saved, isForeign = false, untilReady = false } = {}) {
    const { result: least = [] } = await attempt(db.getMany(COUNTERS))
    const { result: watch } = await attempt(db.watch({ since }, untilReady ? PATIENT : {}))
    if (watch === undefined) return
    saved ??= watch.cursor
    // What it is about to read is then some batches past where it is catching up to.
    if (!untilReady && random.chance(0.3)) {
      for (const key of [...COUNTERS, ...COUNTERS]) await attempt(db.increment(key), onError)
    }
    if (!untilReady) void sleep(random() * 1500).then(() => watch.close())
    for await (const change of watch) {
      const { type, key, value } = change
      assert.ok(!isForeign || type === 'reset', 'A cursor of another history was taken')
      assert.ok(isForeign || hasShortLog || type !== 'reset', 'A watch was reset for no reason')
      isForeign = false
      checkRising(change)
      if (type === 'put') seen.set(key, value)
      else if (type === 'delete') seen.delete(key)
      else if (type === 'reset') seen.clear()
      if (type === 'reset' || random.chance(0.5)) saved = watch.cursor
      if (type === 'ready') {
        const isBehind = least.some((it, i) => Number(seen.get(COUNTERS[i]) ?? 0) < Number(it ?? 0))
        assert.ok(!isBehind, 'A watch was ready before it had caught up')
      }
      if (untilReady ? type === 'ready' : random.chance(0.04)) break
      if (random.chance(0.05)) await sleep(random() * 100)
    }
  }
  return {
    async live(run) {
      const { db, machine } = mesh.client(run.invite)
      run.clients.push(machine)
      while (!run.isCalm) await read(db).then(() => sleep(random() * 500))
    },
    async check(db, contents) {
      await read(db, { untilReady: true })
      assert.deepEqual(seen, contents, 'A watch with a cursor has missed a change')
      const other = it => ({ ...it, witness: { ...it.witness, mark: it.witness.mark + 1 } })
      const since = formatCursor(parseCursor(saved).map(other))
      await read(db, { since, isForeign: true, untilReady: true })
    }
  }
}

/** A reader may have keys that its saved cursor calls unread, and must hear if one is deleted. */
async function checkLateDelete(db) {
  const prefix = 'late/'
  const keys = [`${prefix}1`, `${prefix}2`]
  for (const key of keys) await db.put(key, '', PATIENT)
  const earlier = await db.watch({ prefix, since: null }, PATIENT)
  for await (const { key } of earlier) if (key === keys[0]) break
  const watch = await db.watch({ prefix, since: earlier.cursor }, PATIENT)
  await db.clear({ prefix }, PATIENT)
  for await (const { type, key } of watch) {
    if (key === keys[1] || type === 'reset') break
    assert.notEqual(type, 'ready', 'A resumed watch said nothing of a key that was deleted')
  }
}

/** A reader that stops in the middle of a batch is told the rest when it comes back. */
async function checkHalfBatch(db) {
  const prefix = 'half/'
  const untold = new Set([`${prefix}1`, `${prefix}2`])
  const earlier = await db.watch({ prefix, since: null }, PATIENT)
  for await (const { type, key } of earlier) {
    if (untold.delete(key)) break
    if (type === 'ready') await Promise.all([...untold].map(key => db.put(key, '', PATIENT)))
  }
  const watch = await db.watch({ prefix, since: earlier.cursor }, PATIENT)
  for await (const { type, key } of watch) {
    if (untold.has(key)) break
    assert.notEqual(type, 'ready', 'A resumed watch said nothing of the rest of a batch')
  }
  await db.clear({ prefix }, PATIENT)
}

export function offline(stage) {
  const { random, onError, simulation } = stage
  const laptops = ['lapA', 'lapB'].map(name => laptop(stage, name))
  const resumer = reader(stage)
  let living
  let count = 0
  return {
    actors: 1,
    pauseMs: 60,
    /** After the keys that expire have gone. */
    order: 0.5,
    setUp() {},
    async step(db) {
      // Only now is the actors' invite known.
      living ??= Promise.all([...laptops, resumer].map(each => each.live(simulation.run))).catch(
        error => simulation.mesh.world.fail(error)
      )
      const key = random.pick(SHARED)
      const calls = [
        () => db.increment(random.pick(COUNTERS)),
        () => Promise.all(COUNTERS.map(counter => attempt(db.increment(counter), onError))),
        () => db.put(key, `v${count++}`, { ttl: random.pick([undefined, 300]) }),
        () => db.delete(key),
        () => db.clear({ gte: key, lte: key }),
        () => random.pick(laptops).checkFresh(db)
      ]
      await attempt(random.pick(calls)(), onError)
    },
    /** The mesh is not at rest before their queues are empty. */
    async finish() {
      await living
      await Promise.all(laptops.map(each => each.synced()))
    },
    async check(db) {
      await Promise.all(laptops.map(each => each.synced()))
      const contents = await contentsOf(db)
      for (const each of laptops) await each.check(contents)
      await resumer.check(db, contents)
      await checkLateDelete(db)
      await checkHalfBatch(db)
    }
  }
}
