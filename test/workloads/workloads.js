// A workload has `setUp`, a `step` that its `actors` repeat while faults strike, and `check` for
// when they have ended. It runs on a stage, `{ random, now, sleep, onError }`, in the simulation
// and on real processes alike.
import assert from 'node:assert/strict'
import { blobs } from './blobs.js'
import { constraints } from './constraints.js'
import { contention } from './contention.js'
import { counters } from './counters.js'
import { checkDependencies } from './dependencies.js'
import { expiry } from './expiry.js'
import { attempt, fromSnapshot, History, loadSome, spread } from './history.js'
import { leases } from './leases.js'
import { locks } from './locks.js'

const isOf =
  kind =>
  ({ key }) =>
    key.endsWith(`/${kind}`)

/**
 * Single keys that are read, written and deleted, and a watch that must see every change to them.
 */
function registers(stage) {
  const { random, isWatched = true } = stage
  const history = new History(stage)
  const keys = spread('register', 8)
  const changes = []
  let count = 0
  let watch
  let following
  let watchError
  const options = () => ({ timeout: random.pick([300, 2500, 10_000]) })
  const put = (db, key, given, value = `v${count++}`) =>
    history.write([[key, value]], () => db.put(key, value, given))
  return {
    actors: 3,
    pauseMs: 120,
    async setUp(db) {
      if (!isWatched) return
      watch = await db.watch()
      following = (async () => {
        for await (const change of watch) changes.push(change)
      })().catch(error => {
        watchError = error
      })
    },
    async step(db) {
      const key = random.pick(keys)
      const draw = random()
      const given = options()
      if (draw < 0.35)
        await Promise.all([put(db, key, given), draw < 0.1 && put(db, random.pick(keys), given)])
      else if (draw < 0.42) await history.write([[key, undefined]], () => db.delete(key, given))
      else if (draw < 0.85) await history.read(async () => [[key, await db.get(key, given)]])
      else
        await history.read(async () =>
          (await db.getMany(keys, given)).map((value, i) => [keys[i], value])
        )
    },
    async check(db) {
      await history.read(async () => (await db.getMany(keys)).map((value, i) => [keys[i], value]))
      history.check()
      if (!isWatched) return { watchesLost: 0 }
      const final = new Map((await db.scan().toArray()).map(({ key, value }) => [key, value]))
      // Once the watch has seen a last change to every range, it has seen all before them.
      const marks = [
        ...new Set([...final.keys(), ...changes.map(change => change.key), ...keys])
      ].map(key => ({ type: 'put', key, value: 'last' }))
      await db.load(marks)
      for (
        let waits = 0;
        changes.filter(change => change.value === 'last').length < marks.length &&
        watchError === undefined;
        waits++
      ) {
        assert.ok(waits < 3000, 'The watch has stalled')
        await stage.sleep(20)
      }
      watch.close()
      await following
      const mayBeLost = stage.mayLoseHistory || stage.hasShortLog
      if (watchError !== undefined && !(watchError.code === 'WATCH_LOST' && mayBeLost))
        throw watchError
      if (watchError === undefined)
        checkChanges(
          changes.filter(change => change.value !== 'last'),
          final,
          history
        )
      return { watchesLost: Number(watchError !== undefined) }
    },
    order: 1
  }
}

function checkChanges(changes, final, history) {
  const replayed = new Map()
  for (const { type, key, value } of changes) {
    if (type === 'put') replayed.set(key, value)
    else assert.ok(replayed.delete(key), `The watch saw ${key} deleted while it was absent`)
  }
  assert.deepEqual(replayed, final, 'Replaying the watch does not give the final contents')
  const puts = new Map(
    [...history.operations]
      .filter(({ type }) => type === 'put')
      .map(operation => [operation.value, operation])
  )
  const latestStart = new Map()
  for (const { key, value } of changes
    .filter(isOf('register'))
    .filter(change => change.type === 'put')) {
    const put = puts.get(value)
    assert.ok(puts.delete(value), `The watch saw ${key} = ${value} twice, or although it failed`)
    assert.ok(
      put.end >= (latestStart.get(key) ?? 0),
      `The watch saw ${key} = ${value} out of order`
    )
    latestStart.set(key, Math.max(put.start, latestStart.get(key) ?? 0))
  }
  assert.deepEqual(
    [...puts.values()].filter(put => put.end !== Infinity),
    [],
    'The watch missed acknowledged writes'
  )
}

/**
 * Runs of ascending keys that are loaded, scanned and cleared. This is what keeps the ranges
 * moving.
 */
function growth(stage) {
  const { random, scale = 1 } = stage
  const history = new History(stage)
  const runs = []
  let letter = random.pick(['a', 'm', 'z'])
  let loads = 0
  // Some calls are given up early, so that no retry repairs what they left half done.
  const options = () => ({ timeout: random.pick([300, 10_000]) })
  const fill = (db, keys) => {
    const value = `${loads++}.`.repeat(1 + random.int(5))
    const entries = keys.map(key => ({ key, value }))
    return history.write(
      keys.map(key => [key, value]),
      () => loadSome(db, entries, options())
    )
  }
  const load = (db, first) => {
    const prefix = `${first}/run${String(runs.length).padStart(5, '0')}/`
    const keys = Array.from(
      { length: scale * (2 + random.int(10)) },
      (_, i) => prefix + String(i).padStart(4, '0')
    )
    runs.push({ prefix, keys })
    return fill(db, keys)
  }
  const scan = (db, prefix) =>
    history.scan(
      db,
      { prefix, reverse: random.chance(0.5) },
      runs.filter(run => run.prefix.startsWith(prefix)).flatMap(run => run.keys)
    )
  /** Keys come back while their `clear` may still be retrying, and must then stay. */
  const clearAndRefill = async (db, first) => {
    const chosen = runs.filter(run => run.prefix.startsWith(first)).slice(-12)
    const keys = chosen.flatMap(run => run.keys)
    const bounds = { gte: keys[0], lte: keys.at(-1) }
    const refill = async () => {
      await stage.sleep(random() * 100)
      await history.scan(db, bounds, keys)
      await fill(db, keys)
    }
    await Promise.all([
      history.write(
        keys.map(key => [key, undefined]),
        () => db.clear(bounds)
      ),
      refill()
    ])
    await history.scan(db, bounds, keys)
  }
  return {
    actors: 1,
    pauseMs: 500,
    async setUp(db) {
      for (const first of 'aeimquz') await load(db, first)
    },
    async step(db) {
      const draw = random()
      const { prefix, keys } = random.pick(runs)
      if (draw < 0.05) letter = random.pick(['a', 'g', 'm', 'z'])
      if (draw < 0.5) await load(db, letter)
      else if (draw < 0.75) await clearAndRefill(db, prefix[0])
      else if (draw < 0.9)
        await history.write(
          keys.map(key => [key, undefined]),
          () => db.clear({ prefix })
        )
      else await scan(db, scale === 1 ? random.pick(['', prefix[0]]) : prefix.slice(0, -2))
    },
    async check(db) {
      await scan(db, '')
      history.check()
      assert.equal(await db.count(), (await db.scan().toArray()).length)
    }
  }
}

/** Transfers between accounts. Every transaction or snapshot must find the same total. */
function bank(stage) {
  const { random, onError } = stage
  const accounts = spread('account', 6)
  const total = values => values.reduce((sum, value) => sum + Number(value), 0)
  const balances = async reader =>
    random.chance(0.7)
      ? reader.getMany(accounts)
      : (await reader.scan({ lt: 'w' }).toArray()).filter(isOf('account')).map(entry => entry.value)
  const audit = db =>
    random.chance(0.5) ? fromSnapshot(stage, db, {}, balances) : db.transaction(balances)
  return {
    actors: 2,
    pauseMs: 250,
    setUp: db => db.batch(accounts.map(key => ({ type: 'put', key, value: '100' }))),
    async step(db) {
      if (random.chance(0.25)) {
        const { result } = await attempt(audit(db), onError)
        if (result !== undefined) assert.equal(total(result), 600, 'An audit found the wrong total')
        return
      }
      const from = random.pick(accounts)
      const to = random.pick(accounts.filter(key => key !== from))
      const amount = 1 + random.int(20)
      await attempt(
        db.transaction(async tx => {
          const [a, b] = await tx.getMany([from, to])
          tx.put(from, `${Number(a) - amount}`)
          tx.put(to, `${Number(b) + amount}`)
        }),
        onError
      )
    },
    check: async db => assert.equal(total(await db.getMany(accounts)), 600)
  }
}

/** Transactions that read some lists and append to others, and plain reads among them. */
function lists({ random, now, onError, scale = 1 }) {
  const generations = []
  let count = 0
  const parse = value => value?.split(' ') ?? []
  return {
    actors: 3,
    pauseMs: 250,
    setUp() {},
    async step(db) {
      // Lists are left behind before they grow long.
      const at = Math.floor(count / (100 * scale))
      const { keys, transactions } = (generations[at] ??= {
        keys: spread(`list${at}`, 5),
        transactions: new Set()
      })
      const some = most => [
        ...new Set(Array.from({ length: random.int(most + 1) }, () => random.pick(keys)))
      ]
      const txn = { id: `t${count++}`, start: now(), end: Infinity, reads: {}, appends: some(2) }
      const read = [...new Set([...some(2), ...txn.appends])]
      const run = async tx => {
        const values = await tx.getMany(read)
        txn.reads = Object.fromEntries(read.map((key, i) => [key, parse(values[i])]))
        for (const key of txn.appends) tx.put(key, [...txn.reads[key], txn.id].join(' '))
      }
      transactions.add(txn)
      const outcome = await attempt(
        read.length === 1 && txn.appends.length === 0 ? run(db) : db.transaction(run),
        onError
      )
      if (outcome === 'failed') transactions.delete(txn)
      else if (outcome !== 'unknown') txn.end = now()
    },
    async check(db) {
      for (const { keys, transactions } of generations) {
        const values = await db.getMany(keys)
        checkDependencies(
          [...transactions],
          Object.fromEntries(keys.map((key, i) => [key, parse(values[i])]))
        )
      }
    }
  }
}

export const WORKLOADS = {
  blobs,
  constraints,
  registers,
  growth,
  contention,
  bank,
  lists,
  counters,
  expiry,
  leases,
  locks
}

/**
 * The watch of `registers` is set up first and checked last, because it takes in the others' keys.
 * Keys that expire are waited for before anything else.
 */
export async function checkAll(workloads, db) {
  const notes = {}
  for (const workload of workloads.toSorted((a, b) => (a.order ?? 0) - (b.order ?? 0)))
    Object.assign(notes, await workload.check(db))
  return notes
}
