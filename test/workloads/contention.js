import assert from 'node:assert/strict'
import { attempt, fromSnapshot, loadSome } from './history.js'
import { findUnorderable } from './serial-order.js'

/** The actors all call at the same moments, or calls of a few milliseconds would seldom meet. */
const BEAT_MS = { usual: 400, rush: 50 }
const CALLS_PER_GROUP = 150

const entriesOf = (keys, valueOf) =>
  Object.fromEntries(keys.map((key, i) => [key, valueOf(key, i)]))

/** A few keys in two shelves far apart, so that calls meet both within a span and across spans. */
class Group {
  operations = new Set()
  #stage

  constructor(stage, name) {
    this.#stage = stage
    this.prefixes = ['acei', 'mquz'].map(letters => `${stage.random.pick(letters)}/${name}/`)
    this.keys = this.prefixes.flatMap(prefix => [0, 1, 2].map(i => prefix + i))
  }

  keysUnder(prefix) {
    return this.keys.filter(key => key.startsWith(prefix))
  }

  async get(reader, keys, options) {
    const values = await reader.getMany(keys, options)
    return entriesOf(keys, (_, i) => values[i] ?? null)
  }

  async scan(reader, prefix, options) {
    const reverse = this.#stage.random.chance(0.3)
    const found = await reader.scan({ prefix, reverse, ...options }).toArray()
    const valueOf = key => found.find(entry => entry.key === key)?.value ?? null
    return entriesOf(this.keysUnder(prefix), valueOf)
  }

  /** A plain read is not a snapshot: each key may be read at a moment of its own. */
  async read(run) {
    const { now, onError } = this.#stage
    const start = now()
    const { result = {} } = await attempt(run(), onError)
    for (const [key, value] of Object.entries(result)) {
      this.operations.add({ start, end: now(), reads: { [key]: value }, writes: {} })
    }
  }

  /** The same goes for plain writes. */
  write(writes, run) {
    const each = Object.entries(writes).map(([key, value]) => {
      return { reads: {}, writes: { [key]: value } }
    })
    return this.record(each, run)
  }

  /**
   * `operations` stay open until `run` says what became of them, which a dead client never does.
   */
  async record(operations, run) {
    const { now, onError } = this.#stage
    for (const operation of operations) {
      this.operations.add(Object.assign(operation, { start: now(), end: Infinity }))
    }
    const outcome = await attempt(run(), onError)
    for (const operation of operations) {
      if (outcome === 'failed') this.operations.delete(operation)
      else if (outcome !== 'unknown') operation.end = now()
    }
  }

  check() {
    const stuck = findUnorderable([...this.operations])
    if (stuck === undefined) return
    const isNear = ({ start, end }) => end >= stuck.start - 1000 && start <= stuck.end + 1000
    const lines = [stuck, ...[...this.operations].filter(isNear)].map(each => JSON.stringify(each))
    assert.fail(`No serial order explains ${lines.slice(0, 80).join('\n')}`)
  }
}

/** Every kind of call on the same few keys. One serial order has to explain all that they saw. */
export function contention(stage) {
  const { random, now, sleep } = stage
  const groups = []
  let calls = 0
  let values = 0
  const someOf = (keys, most) => {
    return [...new Set(Array.from({ length: 1 + random.int(most) }, () => random.pick(keys)))]
  }
  const fresh = () => `c${values++}`
  const changes = keys => entriesOf(keys, () => (random.chance(0.25) ? null : fresh()))
  const apply = (writer, [key, value], options) => {
    return value === null ? writer.delete(key, options) : writer.put(key, value, options)
  }

  function write(db, group, options) {
    const writes = changes(someOf(group.keys, 1))
    return group.write(writes, () => apply(db, Object.entries(writes)[0], options))
  }

  /** It gives up soon, so that it often ends with only a part written. */
  function load(db, group) {
    const writes = entriesOf(stage.isCrowd ? group.keys : someOf(group.keys, 6), fresh)
    const entries = Object.entries(writes).map(([key, value]) => ({ key, value }))
    return group.write(writes, () => loadSome(db, entries, { timeout: 300 }))
  }

  function clear(db, group, options) {
    const prefix = random.pick(group.prefixes)
    const writes = entriesOf(group.keysUnder(prefix), () => null)
    return group.write(writes, () => db.clear({ prefix, ...options }))
  }

  function batch(db, group, options) {
    const writes = changes(someOf(group.keys, 4))
    const list = Object.entries(writes).map(([key, value]) => {
      return value === null ? { type: 'delete', key } : { type: 'put', key, value }
    })
    return group.record([{ reads: {}, writes }], () => db.batch(list, options))
  }

  function get(db, group, options) {
    return group.read(() => group.get(db, someOf(group.keys, 6), options))
  }

  function scan(db, group, options) {
    return group.read(() => group.scan(db, random.pick(group.prefixes), options))
  }

  function transaction(db, group, options) {
    const written = random.chance(0.15) ? [] : someOf(group.keys, 3)
    const some = random.chance(0.5) ? someOf(group.prefixes, 2) : []
    const scanned = written.length === 0 ? group.prefixes : some
    const got = random.chance(0.3) ? written : someOf(group.keys, 6)
    // Now and then the first run takes so long that spans move or fail over under it.
    const isSlow = (stage.isCrowd || !stage.isRush) && random.chance(0.15)
    let thinkMs = isSlow ? 1000 * random() : random.pick([0, 8 * random()])
    const scansTwice = scanned.length > 0 && random.chance(0.3)
    const operation = { reads: {}, writes: {} }
    return group.record([operation], async () => {
      const [before, again] = await db.transaction(async tx => {
        const reads = await (scanned.length > 0 ? group.scan(tx, scanned[0]) : group.get(tx, got))
        if (thinkMs > 0) await sleep(thinkMs)
        thinkMs = 0
        if (scanned.length > 1) Object.assign(reads, await group.scan(tx, scanned[1]))
        const again = scansTwice ? await group.scan(tx, scanned[0]) : {}
        // Each run has values of its own, so that one that commits after it was given up shows.
        Object.assign(operation, { reads, writes: changes(written) })
        for (const entry of Object.entries(operation.writes)) apply(tx, entry)
        return [reads, again]
      }, options)
      assert.deepEqual({ ...before, ...again }, before, 'A transaction saw a range change')
    })
  }

  /** It is one read of every key, made between the call and its answer, however late it is read. */
  async function snapshot(db, group, options) {
    const start = now()
    const read = async view => {
      const end = now()
      await sleep(random.chance(0.15) ? 1500 * random() : 20 * random())
      const reads = {}
      for (const prefix of group.prefixes) {
        const keys = group.keysUnder(prefix)
        const found = await (random.chance(0.5) ? group.get(view, keys) : group.scan(view, prefix))
        Object.assign(reads, found)
        if (random.chance(0.7)) continue
        const present = keys.filter(key => found[key] !== null)
        assert.equal(await view.count({ prefix }), present.length, 'A snapshot miscounts')
      }
      group.operations.add({ start, end, reads, writes: {} })
    }
    await attempt(fromSnapshot(stage, db, options, read), stage.onError)
  }

  const writers = [write, write, load, clear, batch, batch, transaction, transaction, transaction]
  return {
    actors: stage.isCrowd ? 6 : 3,
    pauseMs: 10,
    setUp() {},
    async step(db) {
      const beatMs = stage.isRush ? BEAT_MS.rush : BEAT_MS.usual
      await sleep(beatMs - (now() % beatMs) + 12 * random())
      const at = Math.floor(calls++ / CALLS_PER_GROUP)
      const group = (groups[at] ??= new Group(stage, `shared${at}`))
      const options = { timeout: random.pick([300, 2500, 10_000, 10_000]) }
      if (stage.hasSnapshots && random.chance(0.1)) return snapshot(db, group, options)
      await random.pick(writers)(db, group, options)
      // On the heels of a commit, it meets intents that stand for acknowledged writes.
      if (random.chance(0.2)) await random.pick([write, clear, clear])(db, group, options)
      const takesSnapshot = stage.hasSnapshots && random.chance(0.15)
      await (takesSnapshot ? snapshot : random.pick([get, scan]))(db, group, options)
    },
    async check(db) {
      for (const group of groups) {
        await group.read(() => group.get(db, group.keys))
        group.check()
      }
    }
  }
}
