// Each workload runs one round on one store, checks what it read or wrote, and returns
// `{ rate, p50, p99 }`.
import assert from 'node:assert/strict'
import { randomInt } from 'node:crypto'
import { keyOf, sustain, timed, valueOf } from './timing.js'

const SCAN_KEYS = 100

/** What all stores hold from the start, and the numbers that each store's rounds go through. */
export function dataSet(count) {
  const entries = Array.from({ length: count }, (_, i) => ({
    key: `${keyOf(i)}/data`,
    value: valueOf(i)
  }))
  return {
    entries,
    sorted: entries.map(entry => entry.key).sort(),
    values: new Map(entries.map(({ key, value }) => [key, value]))
  }
}

const next = (side, count) => ((side.draws = (side.draws ?? 0) + 1) * 7919) % count

const put =
  inFlight =>
  async (side, { data, roundMs }) => {
    const fresh = i => `${keyOf(data.entries.length + i)}/put`
    const first = (side.puts ??= 0)
    const result = await sustain(inFlight, roundMs, () =>
      side.store.put(fresh(side.puts), valueOf(side.puts++))
    )
    for (const i of [first, (first + side.puts) >> 1, side.puts - 1])
      assert.equal(await side.store.get(fresh(i)), valueOf(i))
    return result
  }

const get =
  inFlight =>
  (side, { data: { entries }, roundMs }) =>
    sustain(inFlight, roundMs, async () => {
      const { key, value } = entries[next(side, entries.length)]
      if ((await side.store.get(key)) !== value)
        throw new Error(`${side.name} gave a wrong value for ${key}`)
    })

const scan = (side, { data: { sorted, values }, roundMs }) =>
  sustain(16, roundMs, async () => {
    const at = next(side, sorted.length - SCAN_KEYS)
    const found = await side.store.scan(sorted[at], SCAN_KEYS, sorted[at + SCAN_KEYS])
    if (found.length !== SCAN_KEYS || found.at(-1).value !== values.get(sorted[at + SCAN_KEYS - 1]))
      throw new Error(`${side.name} gave a wrong scan from ${sorted[at]}`)
  })

const load =
  isSorted =>
  async (side, { loadKeys }) => {
    const first = side.loaded ?? 0
    side.loaded = first + loadKeys
    const before = await side.store.count('')
    const entries = Array.from({ length: loadKeys }, (_, i) => ({
      key: isSorted ? `z${String(first + i).padStart(11, '0')}` : `${keyOf(first + i)}/load`,
      value: valueOf(i)
    }))
    const ms = await timed(async () => {
      await side.store.load(entries)
      if (isSorted) await side.store.settle()
    })
    assert.deepEqual(
      [await side.store.count(''), await side.store.get(entries.at(-1).key)],
      [before + loadKeys, entries.at(-1).value]
    )
    return { rate: (loadKeys / ms) * 1000 }
  }

/** 64 callers add 1 to the same key. etcd has no such call, and runs a compare-and-swap loop. */
async function increment(side, { roundMs }) {
  const sums = []
  await side.store.put('counter', '0')
  const result = await sustain(64, roundMs, async () =>
    sums.push(await side.store.increment('counter'))
  )
  assert.deepEqual(
    [new Set(sums).size, await side.store.get('counter')],
    [sums.length, String(sums.length)]
  )
  return result
}

/** Swaps the values of two keys, anywhere in the store. */
async function transaction(side, { data, roundMs }) {
  const keys = data.entries.slice(0, 10_000).map(({ key }) => `${key}/swap`)
  if (side.hasSwapKeys !== true)
    await side.store.load(keys.map((key, i) => ({ key, value: valueOf(i) })))
  side.hasSwapKeys = true
  await side.store.settle()
  const result = await sustain(16, roundMs, () =>
    side.store.update([keys[next(side, keys.length)], keys[next(side, keys.length)]], values =>
      values.toReversed()
    )
  )
  const values = []
  for (let at = 0; at < keys.length; at += 500)
    values.push(...(await side.store.getMany(keys.slice(at, at + 500))))
  assert.deepEqual(values.sort(), keys.map((_, i) => valueOf(i)).sort())
  return result
}

/** The work of `etcdctl check perf --load xl`, which etcd gets from that command itself. */
async function ownClient(side, { longRoundMs }) {
  if (side.store.checkPerf !== undefined) return { rate: await side.store.checkPerf() }
  const prefix = '/etcdctl-check-perf/'
  const [tail, value] = ['\0'.repeat(244), '\0'.repeat(1024)]
  let puts = 0
  // The limit is faster, so half the time gives it a like amount to compact, and a shorter run.
  const ms = side.name === 'limit' ? longRoundMs / 2 : longRoundMs
  const result = await sustain(1000, ms, () => {
    puts++
    return side.store.put(prefix + String(randomInt(2 ** 39)).padStart(12, '0') + tail, value)
  })
  // Of a million random keys, a few may be drawn twice.
  assert.ok((await side.store.count(prefix)) > 0.999 * puts)
  return result
}

/** In the order in which they run: those that read come first, while all stores hold the same. */
export const BESIDE_ETCD = {
  'get-512': get(512),
  'get-64': get(64),
  scan,
  'get-1': get(1),
  transaction,
  load: load(false),
  'put-512': put(512),
  'put-64': put(64),
  'increment-64': increment,
  'put-1': put(1),
  'load-sorted': load(true)
}

export const BESIDE_ETCDCTL = { 'put-etcdctl': ownClient }

export const BESIDE_GATEWAY = { 'http-get-64': get(64), 'http-put-64': put(64) }

export const BESIDE_LEVEL = {
  'embedded-get-64': get(64),
  'embedded-scan': scan,
  'embedded-put-1': put(1)
}
