import assert from 'node:assert/strict'
import { attempt, fromSnapshot, loadSome } from './history.js'
import { mirror } from './mirror.js'

/** The fastest clock in a simulation gains less than this. */
const RATE = 1.045
const LETTERS = [...'aeimquz']
/** The shortest key is a commit's anchor, so with this one, those in other spans become intents. */
const farFrom = key => (key < 'm' ? 'z/x' : 'a/x')

/**
 * Keys that are written with a ttl in every way, renewed, and read in every way. None may go before
 * its time, come back, or be renewed once it has gone, and in the end all must go.
 */
export function expiry(stage) {
  const { random, now, sleep, onError } = stage
  /** By key: its `versions`, which are written one at a time, and the `reads` of it. */
  const all = new Map()
  let count = 0
  const someTtl = () => random.pick([100, 600, 2000, 6000]) * (1 + random())
  const fresh = letter => `${letter}/expiring/${String(count++).padStart(5, '0')}`
  const lastOf = key => all.get(key).versions.at(-1)

  /** `run` resolves to true if it wrote the new versions only because it found the old ones. */
  async function write(keys, ttl, run) {
    if (keys.some(key => all.has(key) && !(lastOf(key)?.end < Infinity))) return
    const entries = keys.map(key => ({ key, value: `e${count++}` }))
    const versions = entries.map(({ key, value }) => {
      if (!all.has(key)) all.set(key, { versions: [], reads: [] })
      const version = { value, ttl, start: now(), end: Infinity, old: lastOf(key) }
      all.get(key).versions.push(version)
      return version
    })
    const outcome = await attempt(run(entries, versions), onError)
    for (const [i, version] of versions.entries()) {
      if (outcome === 'failed' || outcome.result === false) all.get(keys[i]).versions.pop()
      else if (outcome !== 'unknown') version.end = now()
      if (outcome.result === true) version.old.isRenewed = true
    }
  }

  function create(db) {
    const ttl = someTtl()
    const letters = [random.pick(LETTERS), random.pick(LETTERS)]
    const length = random.pick([1, 2, 6, 12])
    const keys = Array.from({ length }, () => fresh(random.pick(letters)))
    const puts = entries => entries.map(entry => ({ type: 'put', ...entry, ttl }))
    const way = random.pick([
      entries => loadSome(db, entries, { ttl }),
      entries => db.batch(puts(entries))
    ])
    return write(keys, ttl, way)
  }

  /** Keys about to expire, or just expired, whose last write is known to be done. */
  function ripe(most) {
    const distance = key => Math.abs(lastOf(key).start + lastOf(key).ttl - now() - 100)
    const settled = [...all.keys()].slice(-300).filter(key => lastOf(key)?.end < Infinity)
    return settled.sort((a, b) => distance(a) - distance(b)).slice(0, most)
  }

  function overwrite(db) {
    const ttl = random.chance(0.2) ? undefined : someTtl()
    const keys = ripe(1)
    if (keys.length === 0) return undefined
    return write(keys, ttl ?? Infinity, ([{ key, value }], [{ old }]) =>
      random.chance(0.5)
        ? db.put(key, value, { ttl })
        : db.compareAndSet(key, old.value, value, { ttl })
    )
  }

  /** It is slow, so that the keys expire between its reads and its commit. */
  function renew(db) {
    const ttl = someTtl()
    return write(ripe(1 + random.int(4)), ttl, (entries, versions) =>
      db.transaction(
        async tx => {
          const values = await tx.getMany(entries.map(({ key }) => key))
          if (values.some((value, i) => value !== versions[i].old.value)) return false
          await sleep(random.pick([0, 100, 600]) * random())
          for (const { key, value } of entries) tx.put(key, value, { ttl })
          tx.put(farFrom(random.pick(LETTERS)), '')
          return true
        },
        { timeout: 3000 }
      )
    )
  }

  /**
   * Many keys expire at once, so that the last are gone before they are deleted. Just then, one is
   * renewed by a transaction that saw it earlier, and another is written anew.
   */
  async function stampede(db) {
    const letter = random.pick(LETTERS)
    const keys = Array.from({ length: 16 }, () => fresh(letter))
    await write(keys, 200, entries => loadSome(db, entries, { ttl: 200 }))
    if (!keys.every(key => lastOf(key)?.end < Infinity)) return
    const [renewed, rewritten] = keys.slice(-2)
    const awaitGone = () => readUntilGone(db, renewed)
    const renewing = write([renewed], 600, ([{ key, value }], [{ old }]) =>
      db.transaction(async tx => {
        if ((await tx.get(key)) !== old.value) return false
        await awaitGone()
        tx.put(key, value, { ttl: 600 })
        return true
      })
    )
    await awaitGone()
    if (lastOf(rewritten).end === Infinity) return renewing
    const far = { type: 'put', key: farFrom(letter), value: '' }
    await Promise.all([
      renewing,
      write([rewritten], 600, ([entry]) => db.batch([{ type: 'put', ...entry, ttl: 600 }, far])),
      read(db, keys, true),
      sleep(10).then(() => read(db, [rewritten]))
    ])
  }

  /** A key comes to be due while the commit that would renew it is under way. */
  async function lastMinute(db) {
    const key = fresh(random.pick(LETTERS))
    await write([key], 200, ([{ value }]) => db.put(key, value, { ttl: 200 }))
    await sleep(150)
    const isDoomed = random.chance(0.4)
    let runs = 0
    const renewing = write([key], 2000, ([{ value }], [{ old }]) =>
      db.transaction(async tx => {
        if (runs++ > 0 || (await tx.get(key)) !== old.value) return false
        // This conflict is found only at the anchor, once the key has its intent.
        if (isDoomed) await tx.get(farFrom(key)).then(() => attempt(db.put(farFrom(key), '')))
        tx.put(key, value, { ttl: 2000 })
        tx.put(farFrom(key), '')
        return true
      })
    )
    await Promise.all([renewing, readUntilGone(db, key)])
  }

  /** In a range that has no room for a second holder, each of these reads times out. */
  async function readUntilGone(db, key) {
    const deadline = now() + 45_000
    for (let tries = 0; tries < 15 && now() < deadline; tries++) {
      const values = await read(db, [key])
      if (values.length === 1 && values[0] === undefined) return
      await sleep(25)
    }
  }

  function someKeys() {
    const prefix = `${random.pick(LETTERS)}/expiring/`
    return random.chance(0.5) ? ripe(12) : [...all.keys()].filter(key => key.startsWith(prefix))
  }

  async function read(db, keys = someKeys(), isScan = false) {
    const byScan = async reader => {
      const bounds = { gte: keys.toSorted()[0], lte: keys.toSorted().at(-1) }
      const entries = await reader.scan({ ...bounds, reverse: random.chance(0.3) }).toArray()
      return keys.map(key => entries.find(entry => entry.key === key)?.value)
    }
    const bySnapshot = async view => {
      const [values, ...counts] = await Promise.all([
        view.getMany(keys),
        view.count(),
        view.scan().toArray()
      ])
      assert.equal(counts[0], counts[1].length, 'A snapshot counts keys that have expired')
      return values
    }
    const byCount = async () =>
      (await db.count({ gte: keys[0], lte: keys[0] })) === 0 ? [undefined] : []
    const ways = [() => db.getMany(keys), () => db.getMany(keys), () => byScan(db), byCount]
    if (stage.hasSnapshots) ways.push(() => fromSnapshot(stage, db, {}, bySnapshot))
    if (keys.length === 0) return []
    const start = now()
    const { result = [] } = await attempt(isScan ? byScan(db) : random.pick(ways)(), onError)
    for (const [i, value] of result.entries())
      all.get(keys[i]).reads.push({ value, start, end: now() })
    return result
  }

  const follow = db =>
    mirror(stage, db, {}, ({ key, value }, earlier) => {
      if (!all.has(key)) return
      assert.notEqual(
        value,
        earlier ? earlier.value : null,
        `A mirror saw the same of ${key} twice`
      )
      const gone = all.get(key).versions.find(version => version.value === earlier?.value)
      if (value !== undefined || gone === undefined) return
      assert.ok(now() >= gone.start + gone.ttl / RATE, `A mirror saw ${key} go early`)
    })

  return {
    actors: 3,
    pauseMs: 60,
    setUp: create,
    async step(db) {
      if (stage.isWatched !== false && random.chance(0.05)) return follow(db)
      if (random.chance(0.25)) return random.pick([stampede, lastMinute])(db)
      await random.pick([create, overwrite, renew, renew, read, read, read, read])(db)
    },
    async check(db) {
      for (const [key, history] of all) checkKey(key, history)
      const isLasting = ({ key, value }) => {
        return all.get(key).versions.find(version => version.value === value).ttl === Infinity
      }
      for (let waits = 0; ; waits++) {
        const left = (await db.scan().toArray()).filter(({ key }) => all.has(key))
        if (left.every(isLasting)) break
        assert.ok(waits < 30, `${left.find(entry => !isLasting(entry)).key} never expires`)
        await sleep(1000)
      }
      const lasting = [...all.keys()].filter(
        key => lastOf(key)?.ttl === Infinity && lastOf(key).end < Infinity
      )
      assert.ok(!(await db.getMany(lasting)).includes(undefined), 'A key without a ttl has expired')
    },
    order: -1
  }
}

function checkKey(key, { versions, reads }) {
  const misses = reads.filter(({ value }) => value === undefined)
  for (const { start, end } of misses) {
    const at = versions.findLastIndex(version => version.end < start)
    const mayHaveGone = version => !version.isRenewed && version.start + version.ttl / RATE <= end
    const story = `${key} was absent at ${end}, but had ${JSON.stringify(versions, ['start', 'end', 'ttl', 'isRenewed'])}`
    assert.ok(at < 0 || versions.slice(at).some(mayHaveGone), story)
  }
  for (const { value, start } of reads.filter(({ value }) => value !== undefined)) {
    const version = versions.find(version => version.value === value)
    assert.ok(version !== undefined, `${key} has a value whose write failed`)
    const miss = misses.find(miss => miss.start > version.end && miss.end < start)
    assert.ok(miss === undefined, `${key} was gone at ${miss?.end}, and back at ${start}`)
  }
}
