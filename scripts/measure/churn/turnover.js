// Churn on any stage: `{ random, now, sleep, db, running, add, stop, unplug, restart }`.
import assert from 'node:assert/strict'
import { History } from '../../../test/workloads/history.js'
import { keyOf, quantile } from '../../bench/timing.js'

const RETURNS_WITHIN_MS = 600_000
const REGISTERS = 64
/** A peer has its share once it owns this much of the mean. */
const SHARE = 1 / 1.25

/** Callers that read and write keys all over the mesh, with default timeouts. */
function startCallers(stage, { keys, pauseMs }) {
  const { random, sleep, db } = stage
  const tally = { requests: 0, failed: 0 }
  const history = new History({ ...stage, onError: () => tally.failed++ })
  const registers = Array.from({ length: REGISTERS }, (_, nth) => {
    return `${keyOf(Math.floor((nth * keys) / REGISTERS))}/register`
  })
  let isOver = false
  const read = key => history.read(async () => [[key, await db.get(key)]])
  const call = () => {
    const [key, value] = [random.pick(registers), `v${tally.requests++}`]
    return random.chance(0.5) ? read(key) : history.write([[key, value]], () => db.put(key, value))
  }
  // They do not wait for answers, or an outage would count as only a few failures.
  const calls = []
  const calling = (async () => {
    for (; !isOver; await sleep(2 * pauseMs * random())) calls.push(call())
  })()
  return async () => {
    isOver = true
    await calling
    await Promise.all(calls)
    const result = { ...tally }
    for (const key of registers) assert.ok((await read(key)).result, `${key} cannot be read`)
    history.check()
    assert.ok((await db.count()) >= keys, 'Keys were lost')
    return result
  }
}

/** The keys of each running peer, by name. One that `status` misses has none. */
async function loadsOf({ db, running }) {
  const { peers } = await db.status()
  const keysOf = name => peers.find(peer => peer.name === name)?.keys ?? 0
  return new Map(running().map(({ name }) => [name, keysOf(name)]))
}

async function msToShare(stage, peer) {
  const joinedAt = stage.now()
  for (; ; await stage.sleep(250)) {
    const loads = await loadsOf(stage)
    if (!loads.has(peer.name)) return undefined
    const mean = [...loads.values()].reduce((a, b) => a + b) / loads.size
    if (loads.get(peer.name) >= SHARE * mean) return stage.now() - joinedAt
  }
}

/**
 * A peer goes after each `gapMs()`, closed or unplugged, and a newcomer comes; with `keepsSize`,
 * not if one that returned has made up the number. Imbalance is among the peers up for `upMs`.
 */
export async function turnover(stage, plan) {
  const { random, now, sleep, running } = stage
  const { durationMs, gapMs, upMs, keepsSize } = plan
  const size = running().length
  const upSince = new Map(running().map(peer => [peer, -Infinity]))
  const endsAt = now() + durationMs
  const stopCallers = startCallers(stage, plan)
  const [work, shareMs, samples] = [[], [], []]
  let present = size
  /** Samples for which `status` failed. They count as out of balance. */
  let unanswered = 0

  const imbalance = async () => {
    const isOld = peer => now() - upSince.get(peer) >= upMs
    const old = running().filter(isOld)
    const loads = await loadsOf(stage)
    const counted = old.filter(isOld).flatMap(({ name }) => loads.get(name) ?? [])
    return Math.max(...counted) / Math.min(...counted)
  }
  const arrive = async () => {
    const peer = await stage.add()
    upSince.set(peer, now())
    if (!keepsSize) shareMs.push(await msToShare(stage, peer))
  }
  const depart = async peer => {
    upSince.delete(peer)
    const returnsAt = random.chance(1 / 3) ? now() + random() * RETURNS_WITHIN_MS : Infinity
    await (random.chance(0.5) ? stage.stop(peer) : stage.unplug(peer))
    if (keepsSize && present > size) present--
    else work.push(arrive())
    if (returnsAt > endsAt) return
    await sleep(Math.max(0, returnsAt - now()))
    present++
    await stage.restart(peer)
    upSince.set(peer, now())
  }
  const sample = async () => {
    const onError = error => {
      if (error.code !== 'UNAVAILABLE') throw error
      unanswered++
      return Infinity
    }
    while (now() < endsAt) {
      samples.push((await Promise.all([imbalance().catch(onError), sleep(5000)]))[0])
    }
  }

  work.push(sample())
  for (let ms = gapMs(); now() + ms < endsAt; ms = gapMs()) {
    await sleep(ms)
    work.push(depart(random.pick([...upSince.keys()])))
  }
  await sleep(Math.max(0, endsAt - now()))
  const last = await imbalance()
  while (work.length > 0) await work.pop()
  const times = shareMs.filter(ms => ms !== undefined)
  return {
    ...(await stopCallers()),
    ...(!keepsSize && {
      's to a share, median': quantile(times, 0.5) / 1000,
      's to a share, longest': Math.max(...times) / 1000
    }),
    'status failed': unanswered,
    'imbalance at the end': last,
    '% of samples within 1.5': (100 * samples.filter(it => it <= 1.5).length) / samples.length
  }
}
