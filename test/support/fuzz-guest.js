// A guest that sends nonsense to a mesh of its own: invites, handshakes, requests, and the messages
// of table workers. The seed decides what is sent; what the peers make of it depends on timing too.
import assert from 'node:assert/strict'
import { multiaddr } from '@multiformats/multiaddr'
import { connect, createPeer, RangemeshError } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { internalsOf } from '../../dist/core/client/internals.js'
import { PROTOCOL as TABLES } from '../../dist/layers/tables/wire/protocol-id.js'
import { layerHostOf } from '../../dist/core/client/layer-host.js'
import { pack } from '../../dist/model/keys/packed.js'
import { locksPrefixOf, prefixOf } from '../../dist/model/keys/spaces.js'
import { withTime } from '../../dist/model/keys/timed.js'
import { parseRequest } from '../../dist/model/protocol/messages.js'
import { REQUEST_PROTOCOL } from '../../dist/platform/net/request-response/envelope.js'
import { msgpack } from '../../dist/platform/net/stream/frames.js'
import { StreamManager } from '../../dist/platform/net/stream/stream-manager.js'
import { formatInvite, parseInvite } from '../../dist/platform/net/invite.js'
import { keyringOf } from '../../dist/platform/net/auth/secrets.js'
import { FramedStream } from '../../dist/platform/net/stream/framed-stream.js'
import { seededRandom } from '../simulation/world.js'
import { rawCaller, samples } from './raw-requests.js'
import { numbered } from './shared-mesh.js'

const OWN = prefixOf('menu')
const PREFIXES = [
  OWN,
  OWN,
  OWN,
  OWN,
  OWN,
  OWN,
  'k',
  prefixOf('attic'),
  prefixOf('payroll'),
  's',
  ''
]
/** In every key and value that the guest may not see, and in nothing that it sends. */
const HIDDEN = 'classified'
const NUMBERS = [0, 1, 2, 7, -1, 0.5, 1000, 2 ** 31, 2 ** 53 - 1, 2 ** 53, 1e308, -1e308, NaN]
const ROUND_REQUESTS = 300

function mutators(random) {
  const bytes = length => Uint8Array.from({ length }, () => random.int(256))
  const key = () =>
    random.pick(PREFIXES) +
    random.pick(['', 'a', `dish${random.int(9)}`, '\x00', '\xff', '\u0100', 'k'.repeat(4096)])
  const value = () =>
    random.pick([
      '',
      '7',
      null,
      withTime('v', 1 + random.int(99)),
      '\u0100zz',
      '\ud800',
      'v'.repeat(9999)
    ])
  const some = make => Array.from({ length: random.pick([0, 1, 1, 1, 2, 30]) }, make)
  const anything = () =>
    random.pick([null, undefined, true, [], {}, key(), bytes(3), random.pick(NUMBERS)])

  /** Changes a few fields, as a rule to others of their type, so that most pass the shapes. */
  function mutate(given, name) {
    if (random.chance(0.004)) return anything()
    if (Array.isArray(given)) {
      const items = given.length > 0 && random.chance(0.2) ? some(() => random.pick(given)) : given
      return items.map(item => mutate(item, name))
    }
    if (typeof given === 'object' && given !== null) {
      const fields = Object.entries(given).map(([name, field]) => [name, mutate(field, name)])
      if (random.chance(0.05)) fields.push([random.pick(['low', 'results', 'epoch']), anything()])
      return Object.fromEntries(fields)
    }
    if (name === 'type' || !random.chance(0.15)) return given
    if (['keys', 'pending'].includes(name) && typeof given === 'string') return pack(some(key))
    if (name === 'values') return pack([value()])
    if (typeof given === 'string') return random.pick([key(), key(), 't1', '~', '__proto__'])
    return typeof given === 'boolean' ? !given : random.pick(NUMBERS)
  }

  function damage(given) {
    const copy = Uint8Array.from(given)
    for (let n = random.int(4); n >= 0; n--) copy[random.int(copy.length)] = random.int(256)
    return random.chance(0.2) ? copy.subarray(0, random.int(copy.length)) : copy
  }
  return { bytes, mutate, damage }
}

/** What an honest guest says to a worker in a grouped select and in a join. */
async function overhearQueries(invite) {
  const db = await connect(invite)
  const { channels } = layerHostOf(db)
  const { open } = channels
  const sessions = []
  channels.open = async (...args) => {
    const channel = await open(...args)
    const heads = sessions[sessions.push([]) - 1]
    return {
      ...channel,
      send: message => (heads.push(JSON.parse(message[0])), channel.send(message))
    }
  }
  const table = await tables(db).open('numbers')
  await table.select({ id: { gt: 1 } }).toArray()
  await table.select().group(['odd'], { n: 'count' })
  await tables(db)
    .join('numbers', { parity: { on: ['odd', 'odd'] } })
    .count()
  await db.close()
  return sessions
}

async function setUp(close) {
  const peers = [await createPeer({ name: 'first', slack: 4 })]
  const [db] = peers
  for (let i = 0; i < 2; i++) peers.push(await createPeer({ join: db.invite }))
  close.push(...peers)
  for (const space of [db, db.space('attic'), db.space('payroll')]) {
    await space.load(numbered(HIDDEN, 60, () => HIDDEN))
  }
  await db.space('menu').load(numbered('dish', 60))
  const rows = Array.from({ length: 20 }, (_, id) => ({ id, odd: id % 2 }))
  await (await tables(db).create('numbers', { grid: ['id'] })).insert(rows)
  await (await tables(db).create('parity', { grid: ['odd'] })).insert(rows.slice(0, 2))
  await db.settled()
  const invite = await db.createInvite({
    name: 'writer',
    access: 'write',
    spaces: ['menu'],
    bytesPerHour: 1e12
  })
  const reading = await db.createInvite({ name: 'reader', access: 'read', tables: true })
  const [caller, reader] = [await rawCaller(invite), await rawCaller(reading)]
  const { meshId, pass, seeds } = parseInvite(invite)
  const streams = new StreamManager(caller.host, { meshId, pass, keyring: keyringOf([]) }, '')
  close.push(caller, reader, streams)
  const members = (await caller.ask({ type: 'news', known: 0 })).diff.members.map(([it]) => it)
  for (const member of members)
    for (const it of [caller.network, reader.network, streams.book]) it.learn(member)
  const sessions = await overhearQueries(reading)
  return { peers, db, invite, caller, reader, streams, members, seeds, sessions }
}

/** All that the guest must not change. */
async function outside(db) {
  const isOwn = key => key.startsWith(OWN) || key.startsWith(locksPrefixOf(OWN))
  const entries = (await internalsOf(db).raw.scan().toArray())
    .map(({ key, value }) => [key, value].map(it => Buffer.from(it).toString('latin1')))
    .filter(([key]) => !isOwn(key))
  const { settings, peers } = await db.status()
  return {
    entries,
    settings,
    peers: peers.map(({ id }) => id).sort(),
    invites: await internalsOf(db).grants()
  }
}

function attacks({ invite, caller, reader, streams, members, sessions }, random, tally) {
  const { bytes, mutate, damage } = mutators(random)
  const note = what => tally.set(what, (tally.get(what) ?? 0) + 1)
  let taken = { id: 'none', parts: [] }

  function draw() {
    const rows = Object.entries(samples(random.pick(PREFIXES), taken.id))
    const open = rows.filter(([, [needs]]) => needs !== 'full')
    const [type, [, fields]] = random.pick(random.chance(0.9) ? open : rows)
    if ('pin' in fields) fields.pin = random.pick(taken.parts)?.pin ?? fields.pin
    if (type === 'write' && random.chance(0.7))
      fields.updates = random.pick([undefined, [{ at: 0, id: 1, by: 1 }]])
    if (type === 'changes' && random.chance(0.7)) fields.after = random.int(500)
    if (type === 'commit' && random.chance(0.5)) fields.pending = fields.keys
    if (type === 'commit' && random.chance(0.2)) fields.among = { low: '', high: null }
    if ('txn' in fields && random.chance(0.5)) {
      fields.txn = typeof fields.txn === 'string' ? 't1' : { ...fields.txn, id: 't1' }
    }
    return mutate({ type, ...fields })
  }

  /** A malformed one would only end the stream for the others. It goes on a stream of its own. */
  async function request() {
    const [message, { id }] = [draw(), random.pick(members)]
    try {
      parseRequest(message)
    } catch {
      return random.chance(0.2) && frames([msgpack.pack([1, message])])
    }
    const reply = await caller.ask(message, id)
    if (reply.type === 'snapshot') taken = JSON.parse(reply.json)
    note(reply.code ?? reply.type)
    assert.ok(!JSON.stringify(reply).match(/classified|attic|payroll/), JSON.stringify(reply))
  }

  async function frames(all = [damage(msgpack.pack([1, draw()])), bytes(random.int(40))]) {
    const { stream } = await streams.open(random.pick(members).id, REQUEST_PROTOCOL)
    for (const frame of all) stream.send([frame])
    await stream.close()
    note('frames')
  }

  async function handshake() {
    const { addresses, peerId } = random.pick(members)
    const hello = Uint8Array.of(1, ...bytes(32))
    const claim = bytes(random.pick([0, 31, 32, 64, 82, 96, 128, 129]))
    const address = multiaddr(`${addresses[0]}/p2p/${peerId}`)
    const connection = await caller.host.connectionManager.openConnection(address)
    const stream = new FramedStream(await connection.newStream(REQUEST_PROTOCOL))
    for (const frame of [random.chance(0.7) ? hello : damage(hello), claim]) stream.send([frame])
    await stream.close()
    note('handshakes')
  }

  /** The proof of the mesh is right, and that of the grant is not. */
  async function forgedPass() {
    const real = parseInvite(invite)
    const { key, grant } = real.pass
    const forged = random.chance(0.5)
      ? { key: key.map((byte, at) => (at === 0 ? byte ^ (1 + random.int(255)) : byte)) }
      : { grant: String.fromCharCode(...bytes(grant.length)) }
    const { meshId, pass } = parseInvite(
      formatInvite({ ...real, pass: { ...real.pass, ...forged } })
    )
    const other = new StreamManager(caller.host, { meshId, pass, keyring: keyringOf([]) }, '')
    const member = random.pick(members)
    other.book.learn({ ...member, addresses: [] })
    await assert.rejects(other.open(member.id, REQUEST_PROTOCOL))
    await other.close()
    note('forged passes')
  }

  function inviteText() {
    try {
      parseInvite(Buffer.from(damage(Buffer.from(invite))).toString('latin1'))
    } catch (error) {
      assert.ok(error instanceof RangemeshError, error)
    }
    note('invites')
  }

  async function worker() {
    const heads = random.pick(sessions).map(head => (random.chance(0.6) ? head : mutate(head)))
    const [{ id }, { network }] = [random.pick(members), random.pick([reader, reader, caller])]
    const channel = await network.channels.open({ id }, TABLES)
    const replies = channel[Symbol.asyncIterator]()
    const timer = setTimeout(() => channel.abort(new Error('Enough')), 500)
    for (const head of heads) {
      const asking = channel.send([JSON.stringify(head) ?? '', '']).then(() => replies.next())
      const reply = await asking.catch(() => undefined)
      if (reply === undefined) break
      assert.ok(network === reader.network, 'A worker answered a guest that has no tables')
      assert.doesNotMatch(JSON.stringify(reply), /classified/)
      note('answers of workers')
    }
    clearTimeout(timer)
    channel.abort(new Error('Enough'))
  }
  return [request, frames, handshake, forgedPass, inviteText, worker].flatMap(attack =>
    Array(attack === request ? ROUND_REQUESTS : 3).fill(attack)
  )
}

/** Runs rounds while `goesOn(round)`. Gives how often each thing happened. */
export async function fuzzAsGuest(seed, goesOn) {
  const close = []
  const tally = new Map()
  try {
    const stage = await setUp(close)
    const { peers, db } = stage
    const stopped = Promise.race(peers.map(peer => peer.closed))
    const before = await outside(db)
    const round = attacks(stage, seededRandom(seed), tally)
    for (let count = 0; goesOn(count); count++) {
      // A stall fails this write, at the usual timeout.
      const honest = peers[count % peers.length].put(`${HIDDEN}00007`, HIDDEN)
      await Promise.race([stopped, Promise.all([honest, ...round.map(attack => attack())])])
      if (count % 100 === 99) assert.deepEqual(await outside(db), before)
    }
    await db.settled({ timeout: 60_000 })
    assert.deepEqual(await outside(db), before)
    return tally
  } finally {
    for (const it of close.reverse()) await it.close()
  }
}
