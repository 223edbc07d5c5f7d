// What 64 callers keep of their rate while something else goes on.
import assert from 'node:assert/strict'
import { keyOf, sustain, timed, valueOf } from '../../bench/timing.js'
import { anyOf, withMesh } from '../mesh.js'

const CALLERS = 64

/** The watched prefixes lie among the keys that are written, in every range, and match none. */
export function watches(scale) {
  const [keys, count, ms] = [20_000, Math.ceil(3000 * scale), 4000 * Math.min(1, scale)]
  return withMesh({ peers: 3 }, keys, async (cluster, db) => {
    const writing = () => sustain(CALLERS, ms, () => db.put(keyOf(anyOf(keys)), valueOf(0)))
    await writing()
    const before = await writing()
    const watcher = await cluster.connect()
    const prefixes = Array.from({ length: count }, (_, i) => `${keyOf(i)}/`)
    const all = await Promise.all(prefixes.map(prefix => watcher.watch({ prefix })))
    const firsts = all.map(watch => watch[Symbol.asyncIterator]().next())
    const during = await writing()
    // Each was following all the while.
    await db.load(prefixes.map(key => ({ key, value: '' })))
    const seen = (await Promise.all(firsts)).map(({ value }) => value.key)
    assert.deepEqual(seen, prefixes)
    await watcher.close()
    const after = await writing()
    const share = (2 * during.rate) / (before.rate + after.rate)
    return { 'share of the rate': share, watches: count, before, during, after }
  })
}

export function join(scale) {
  const [keys, ms] = [Math.ceil(400_000 * scale), 4000 * Math.min(1, scale)]
  return withMesh({ peers: 3 }, keys, async (cluster, db) => {
    const traffic = until =>
      sustain(CALLERS, until, () => {
        const i = anyOf(keys)
        return i % 2 === 0 ? db.get(keyOf(i)) : db.put(keyOf(i), valueOf(i))
      })
    // Until the code is compiled, and the load's compactions are over.
    await traffic(2 * ms)
    const before = await traffic(ms)
    await cluster.add()
    let isFilled = false
    const [during, filledMs] = await Promise.all([
      traffic(() => isFilled),
      timed(() => db.settled()).finally(() => {
        isFilled = true
      })
    ])
    const after = await traffic(ms)
    return {
      'share of the rate': during.rate / before.rate,
      'the same once it is filled': after.rate / before.rate,
      'times the p99': during.p99 / before.p99,
      'filled in s': filledMs / 1000,
      before,
      during,
      after
    }
  })
}
