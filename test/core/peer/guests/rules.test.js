// Draws rules, and then raw requests and calls of every kind, on a mesh whose ranges start among
// the keys in question. A model that knows nothing of stored bytes says what each must come to.
import assert from 'node:assert/strict'
import { codecOf } from '../../../../dist/model/keys/codec.js'
import { pack } from '../../../../dist/model/keys/packed.js'
import { REQUEST_TYPES } from '../../../../dist/model/protocol/messages.js'
import { simulate } from '../../../simulation/mesh.js'
import { samples } from '../../../support/raw-requests.js'
import { SEED } from '../../../support/tables.js'

const ROUNDS = Number(process.env.ROUNDS ?? 12)
const OPTIONS = { chat: { keys: 'tuple' }, notes: {} }
/** The third of the middle ones has the bytes with which an element `ada` would follow. */
const ELEMENTS = [
  ['a', 'ab'],
  [1, '1', '1\x00Sada\x00'],
  ['ada', 'adam']
]
const TEXTS = ['a', 'ada', 'ada/', 'adam/', 'bob/']
const STARTS = {
  chat: ELEMENTS.reduce((all, some) => all.flatMap(it => some.map(one => [...it, one])), [[]]),
  notes: TEXTS
}
/** Each has a mark at the end of its key, which is also its value. */
const STORED = Object.entries(STARTS)
  .flatMap(([space, starts]) => [...starts, ...starts].map(start => ({ space, start })))
  .map(({ space, start }, i) => ({ space, key: start.concat(`<${i}>`), value: `<${i}>` }))

const startsWith = (key, prefix) =>
  prefix.length <= key.length && [...prefix].every((it, i) => it === null || it === key[i])

/** For a key, and just as well for all the keys that start with it. */
function may(rules, access, { space, key }) {
  return rules.some(
    rule =>
      rule.space === space &&
      (rule.access === 'write' || access === 'read') &&
      startsWith(key, rule.prefix ?? [])
  )
}

function drawRule(random) {
  const space = random.pick(['chat', 'chat', 'notes'])
  const rule = { space, access: random.pick(['read', 'write']) }
  if (random.chance(0.1)) return rule
  if (space === 'notes') return { ...rule, prefix: random.pick(TEXTS) }
  const elements = ELEMENTS.slice(0, 1 + random.int(3))
  return { ...rule, prefix: elements.map(some => (random.chance(0.35) ? null : random.pick(some))) }
}

/** Keys and the start of a range, more often than not where the rules have a say. */
function drawTargets(random, rules) {
  const { space } = random.pick(rules)
  const all = STARTS[space].map(key => ({ space, key }))
  const near = all.filter(it => may(rules, 'read', it))
  const draw = () => random.pick(near.length > 0 && random.chance(0.75) ? near : all)
  const { key } = draw()
  const start = random.chance(0.5) ? key : key.slice(0, random.int(key.length))
  return { space, one: draw(), other: draw(), range: { space, key: start } }
}

/** For each type that a guest may send: the fields about its targets, and the rights they take. */
function requestsFor({ space, one, other, range }, can) {
  const codec = codecOf(space, OPTIONS[space])
  const [anchor, second] = [one, other].map(({ key }) => codec.key(key))
  const bounds = codec.range({ prefix: range.key })
  const [keys, both] = [pack([anchor]), pack([...new Set([anchor, second])])]
  const reads = [{ ...bounds, seq: 0 }]
  const [readsRange, writesOne] = [can('read', range), can('write', one)]
  const writesBoth = writesOne && can('write', other)
  const inRange = [bounds, readsRange]
  const byKeys = [{ keys: both }, can('read', one) && can('read', other)]
  // These read as of long ago, so they meet a conflict and leave nothing behind.
  const inTransaction = [{ keys: pack([second]), anchor, reads }, writesBoth && readsRange]
  return {
    get: byKeys,
    getPinned: byKeys,
    scan: inRange,
    count: inRange,
    compare: inRange,
    changes: inRange,
    scanPinned: inRange,
    countPinned: inRange,
    check: [{ reads }, readsRange],
    write: [{ keys, updates: [{ at: 0, id: 0, expected: 'never' }] }, writesOne],
    clear: [codec.range({ prefix: one.key.concat('none') }), writesOne],
    prepare: inTransaction,
    commit: inTransaction,
    renew: [{ anchor }, writesOne],
    release: [{ anchor }, writesOne],
    resolve: [{ keys: both }, writesBoth],
    claim: [{ ranges: [bounds] }, can('write', range)],
    unclaim: [{}, can('write any')],
    ...Object.fromEntries(
      ['news', 'survey', 'snapshot', 'keep', 'unpin'].map(it => [it, [{}, true]])
    )
  }
}

/** For each method of a space: the call, whether it is allowed, and what it does to `model`. */
function callsFor({ space: name, one, other, range }, can, model, db) {
  const space = db.space(name, OPTIONS[name])
  const id = ({ key }) => JSON.stringify([name, key])
  const valueOf = it => model.get(id(it))?.value
  const set = (it, value) =>
    void (value ? model.set(id(it), { ...it, value }) : model.delete(id(it)))
  const within = [...model.values()].filter(
    it => it.space === name && startsWith(it.key, range.key)
  )
  const values = within.map(({ value }) => value).sort()
  const valuesOf = async results => (await results.toArray()).map(({ value }) => value).sort()
  const [bounds, reads, writes] = [{ prefix: range.key }, can('read', one), can('write', one)]
  const [readsRange, writesBoth] = [can('read', range), writes && can('write', other)]
  const puts = [one, other].map(({ key }) => ({ type: 'put', key, value: '7' }))
  const setBoth = () => [one, other].forEach(it => set(it, '7'))
  const lockName = name === 'notes' ? one.key : 'any'
  const lock = take => [
    async () => (await take(lockName)).release(),
    can('lock', { space: name, key: lockName }),
    () => {}
  ]
  return {
    get: [() => space.get(one.key), reads, () => valueOf(one)],
    getMany: [
      () => space.getMany([one.key, other.key]),
      reads && can('read', other),
      () => [one, other].map(valueOf)
    ],
    ttl: [() => space.ttl(one.key), reads, () => valueOf(one) && Infinity],
    scan: [() => valuesOf(space.scan(bounds)), readsRange, () => values],
    count: [() => space.count(bounds), readsRange, () => within.length],
    watch: [
      async () => {
        const seen = []
        for await (const { type, value } of await space.watch({ ...bounds, since: null })) {
          if (type === 'ready') return seen.sort()
          seen.push(value)
        }
      },
      readsRange,
      () => values
    ],
    snapshot: [
      async () => {
        const snapshot = await db.snapshot({ timeout: 60_000 })
        const first = snapshot.space(name, OPTIONS[name]).scan({ ...bounds, limit: 1 })
        return (await first.toArray().finally(() => snapshot.close())).length
      },
      readsRange,
      () => Math.min(1, within.length)
    ],
    put: [() => space.put(one.key, '5'), writes, () => set(one, '5')],
    delete: [() => space.delete(one.key), writes, () => set(one)],
    expire: [() => space.expire(one.key, Infinity), writes, () => valueOf(one) !== undefined],
    increment: [
      () => space.increment(one.key).then(String),
      writes,
      () => set(one, String(Number(valueOf(one) ?? 0) + 1)) ?? valueOf(one)
    ],
    compareAndSet: [
      () => space.compareAndSet(one.key, valueOf(one), '3'),
      writes,
      () => set(one, '3') ?? true
    ],
    load: [() => space.load(puts.slice(0, 1)), writes, () => set(one, '7') ?? 1],
    batch: [() => space.batch(puts), writesBoth, setBoth],
    transaction: [
      () =>
        space.transaction(async tx => {
          const seen = await valuesOf(tx.scan(bounds))
          for (const { key, value } of puts) tx.put(key, value)
          return seen
        }),
      readsRange && writesBoth,
      () => setBoth() ?? values
    ],
    clear: [() => space.clear(bounds), can('write', range), () => within.forEach(it => set(it))],
    lock: lock(space.lock),
    tryLock: lock(space.tryLock)
  }
}

function rightsBy(rules) {
  return (access, target) => {
    if (access === 'write any') return rules.some(rule => rule.access === 'write')
    if (access !== 'lock') return may(rules, access, target)
    const ofNames = rules.filter(({ prefix }) => !Array.isArray(prefix))
    return may(ofNames, 'write', target)
  }
}

async function tryRequests(mesh, guest, rules, describe) {
  const { random } = mesh.world
  const { network } = guest.client.environment
  for (const member of mesh.layout.members) network.learn(member)
  const ask = request => network.request(random.pick(mesh.layout.members).id, request, 30_000)
  let taken
  await mesh.until(async () => (taken = (await ask({ type: 'snapshot' })).json))
  const snapshot = JSON.parse(taken).id
  for (const type of REQUEST_TYPES) {
    const targets = drawTargets(random, rules)
    const [needs, sample] = samples('k', snapshot)[type]
    const row = needs === 'full' ? [{}, false] : requestsFor(targets, rightsBy(rules))[type]
    assert.ok(row !== undefined, `The model does not know the request ${type}`)
    const reply = await ask({ type, ...sample, ...row[0] })
    const outcome = reply.type === 'denied' ? reply.code : 'answered'
    assert.equal(outcome, row[1] ? 'answered' : 'FORBIDDEN', describe(type, targets))
  }
}

describe('any rules', () => {
  it(`let a guest do and see just what a model says (SEED=${SEED})`, () =>
    simulate(async mesh => {
      const { random } = mesh.world
      await mesh.form(4, { slack: 2 })
      const { db } = mesh.client()
      const invite = await db.createInvite({ name: 'ada', rules: [drawRule(random)] })
      const guest = mesh.client(invite)
      const model = new Map()
      const outcomes = new Set()
      let hidden = []
      mesh.wire.on('reply', ({ to, reply }) => {
        const leaked = to === guest.machine && hidden.find(it => JSON.stringify(reply).includes(it))
        assert.ok(!leaked, `It was told of ${leaked} in ${JSON.stringify(reply)}`)
      })
      for (let round = 0; round < ROUNDS; round++) {
        const rules = Array.from({ length: 1 + random.int(4) }, () => drawRule(random))
        const describe = (...what) => JSON.stringify([...what, rules])
        hidden = []
        for (const entry of STORED) {
          const id = JSON.stringify([entry.space, entry.key])
          if (!model.has(id))
            await db.space(entry.space, OPTIONS[entry.space]).put(entry.key, entry.value)
          model.set(id, entry)
        }
        await db.settled()
        await db.updateInvite('ada', { rules })
        assert.deepEqual((await db.invites())[0].rules, rules)
        hidden = STORED.filter(it => !may(rules, 'read', it)).map(({ value }) => value)

        await tryRequests(mesh, guest, rules, describe)
        await mesh.until(() => !mesh.hasTxnRecords)
        for (const method of [...Object.keys(guest.db.space('chat')), 'snapshot']) {
          const targets = drawTargets(random, rules)
          const row = callsFor(targets, rightsBy(rules), model, guest.db)[method]
          assert.ok(row !== undefined, `The model does not know the method ${method}`)
          const [call, isAllowed, apply] = row
          const got = await call().catch(error => error.code ?? Promise.reject(error))
          assert.deepEqual(
            got,
            isAllowed ? apply() : 'FORBIDDEN',
            `${got} ${describe(method, targets)}`
          )
          outcomes.add(isAllowed)
        }
        const stored = []
        for (const space of Object.keys(OPTIONS)) {
          const entries = await db.space(space, OPTIONS[space]).scan().toArray()
          stored.push(...entries.map(entry => ({ space, ...entry })))
        }
        assert.deepEqual(new Set(stored), new Set(model.values()), describe('what is stored'))
      }
      assert.equal(outcomes.size, 2)
    }, SEED))
})
