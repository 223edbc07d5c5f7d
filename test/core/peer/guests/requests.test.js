// Raw messages over real connections, so that no check of our own client's is in the way.
import assert from 'node:assert/strict'
import { connect, createPeer } from 'rangemesh'
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../../../dist/limits.js'
import { pack } from '../../../../dist/model/keys/packed.js'
import { prefixOf } from '../../../../dist/model/keys/spaces.js'
import { parseRequest, REQUEST_TYPES } from '../../../../dist/model/protocol/messages.js'
import { StreamManager } from '../../../../dist/platform/net/stream/stream-manager.js'
import { REQUEST_PROTOCOL } from '../../../../dist/platform/net/request-response/envelope.js'
import { msgpack } from '../../../../dist/platform/net/stream/frames.js'
import { formatInvite, parseInvite } from '../../../../dist/platform/net/invite.js'
import { startOwnNode } from '../../../../dist/platform/net/host/own-node.js'
import { FramedStream } from '../../../../dist/platform/net/stream/framed-stream.js'
import { keyringOf } from '../../../../dist/platform/net/auth/secrets.js'
import { scope } from '../../../support/edge.js'
import { rawCaller, samples } from '../../../support/raw-requests.js'

const PREFIXES = {
  plain: 'k',
  menu: prefixOf('menu'),
  menus: prefixOf('menus'),
  rows: prefixOf('rangemesh/tables/7'),
  films: prefixOf('facts/1/films')
}
const ALL = Object.keys(PREFIXES)

/** Each kind of grant, and the spaces above that it covers. */
const KINDS = ['read', 'write'].flatMap(access => [
  [{ access }, ALL],
  [{ access, spaces: ['menu'] }, ['menu']],
  [{ access, spaces: [null], facts: ['films'] }, ['plain', 'films']],
  [{ access, tables: true }, ['rows']]
])

describe('the requests of a guest', () => {
  const { closing, defer } = scope()
  const outcomeOf = reply => (reply.type === 'denied' ? reply.code : 'answered')
  const sample = (type, prefix, fields) => ({ type, ...samples(prefix)[type][1], ...fields })
  let peer
  let count = 0
  const invite = options => peer.createInvite({ name: `guest ${count++}`, ...options })
  const writer = () => invite({ access: 'write', spaces: ['menu'] })

  before(async () => {
    peer = await createPeer({ name: 'first' })
  })
  after(() => peer.close())

  async function checkTable(caller, expected, snapshot) {
    for (const [space, prefix] of Object.entries(PREFIXES)) {
      const rows = Object.entries(samples(prefix, snapshot)).map(async ([type, row]) => {
        const reply = await caller.ask({ type, ...row[1] })
        assert.ok(!['lost', 'unsent'].includes(reply.type), `${type} got no answer`)
        assert.equal(outcomeOf(reply), expected(row[0], space, type), `${type} in ${space}`)
      })
      await Promise.all(rows)
    }
  }

  it('are all in the table', () => {
    const rows = samples('k')
    assert.deepEqual(Object.keys(rows).sort(), REQUEST_TYPES.toSorted())
    for (const [type, [, fields]] of Object.entries(rows)) parseRequest({ type, ...fields })
  })

  for (const [options, covered] of KINDS) {
    it(`are answered as far as ${JSON.stringify(options)} reaches`, async () => {
      const caller = await closing(rawCaller(await invite(options)))
      const { id } = JSON.parse((await caller.ask({ type: 'snapshot' })).json)
      const expected = (needs, space) => {
        const hasAccess = needs.startsWith('read') || needs.startsWith(options.access)
        const hasSpace = needs.endsWith('any') || covered.includes(space)
        return hasAccess && hasSpace ? 'answered' : 'FORBIDDEN'
      }
      await checkTable(caller, expected, id)
    })
  }

  it('are all answered for a full invite, which takes its own snapshots', async () => {
    const caller = await closing(rawCaller(peer.invite))
    await checkTable(caller, (_, __, type) =>
      type === 'snapshot' ? 'INVALID_ARGUMENT' : 'answered'
    )
  })

  it('are all refused once the invite is revoked or has expired', async () => {
    const revoked = await peer.createInvite({ name: 'revoked', access: 'write' })
    await peer.revokeInvite('revoked')
    for (const ended of [revoked, await invite({ access: 'write', expiresInMs: 1 })]) {
      await checkTable(await closing(rawCaller(ended)), () => 'UNAUTHORIZED')
    }
  })

  it('are refused for any one part that leaves the grant or a limit', async () => {
    const caller = await closing(rawCaller(await writer()))
    const { menu, menus } = PREFIXES
    const two = { keys: pack([menu, menus]), values: pack(['', '']) }
    for (const [type, fields, code] of [
      ['get', { keys: two.keys }, 'FORBIDDEN'],
      ['scan', { high: null }, 'FORBIDDEN'],
      ['scan', { low: menus, high: menu + 'a' }, 'INVALID_ARGUMENT'],
      ['write', two, 'FORBIDDEN'],
      ['prepare', { anchor: menus }, 'FORBIDDEN'],
      ['commit', { reads: [{ low: menus, high: menus + 'a', seq: 0 }] }, 'FORBIDDEN'],
      ['commit', { pending: pack([menus]) }, 'FORBIDDEN'],
      ['unpin', { snapshot: 'of another' }, 'FORBIDDEN'],
      ['write', { keys: pack([menu + 'k'.repeat(MAX_KEY_BYTES + 1)]) }, 'TOO_LARGE'],
      ['write', { values: pack(['v'.repeat(MAX_VALUE_BYTES + 1)]) }, 'TOO_LARGE'],
      ['write', { keys: pack([menu + '\u20ac']) }, 'INVALID_ARGUMENT']
    ]) {
      assert.equal(outcomeOf(await caller.ask(sample(type, menu, fields))), code, type)
    }
  })

  it("do not reach another's tickets or transactions, even under the same invite", async () => {
    const shared = await writer()
    const [own, rival] = [await closing(rawCaller(shared)), await closing(rawCaller(shared))]
    const menu = peer.space('menu')
    const [keys, anchor] = [pack([PREFIXES.menu + 'theirs']), PREFIXES.menu + 'theirs']
    const write = value => sample('write', '', { keys, values: pack([value]), updates: undefined })
    const ticket = { session: 'same', n: 5, floor: 5 }
    await rival.ask({ ...write('rival'), ticket, waitMs: 800 })
    await own.ask({ ...write('own'), ticket, waitMs: 800 })
    assert.equal(await menu.get('theirs'), 'own')
    const txn = { id: 'same', caller: 'same', rank: 0, patienceMs: 10_000 }
    const prepare = sample('prepare', '', { keys, anchor, txn, passable: true, waitMs: 800 })
    const resolve = { type: 'resolve', txn: 'same', keys, committed: true, waitMs: 800 }
    assert.equal((await own.ask(prepare)).type, 'done')
    await rival.ask(resolve)
    assert.equal(await menu.get('theirs'), 'own')
    await own.ask(resolve)
    assert.equal(await menu.get('theirs'), 'value')
  })

  it('come in frames of few bytes and values', async () => {
    const text = await writer()
    const { meshId, pass, seeds } = parseInvite(text)
    const { host, network } = await closing(rawCaller(text))
    const streams = new StreamManager(host, { meshId, pass, keyring: keyringOf([]) }, '')
    defer(() => streams.close())
    streams.book.addSeed(seeds[0])
    const open = async () => (await streams.open(network.seeds()[0], REQUEST_PROTOCOL)).stream
    const manyMaps = msgpack.pack([1, { type: 'survey', extra: Array(100_000).fill({}) }])
    for (const frame of [
      new Uint8Array(11 << 20),
      Uint8Array.of(0xdd, 0x7f, 0xff, 0xff, 0xff),
      manyMaps
    ]) {
      const wire = await open()
      wire.send([frame])
      await assert.rejects(wire.read(100))
    }
  })

  it('are sent to no one who only has the same invite', async () => {
    const text = await writer()
    const { meshId, pass } = parseInvite(text)
    const node = await startOwnNode()
    defer(node.stop)
    const peerId = node.host.peerId.toString()
    const addresses = [await node.listen('/ip4/127.0.0.1/tcp/0')]
    // It cannot sign, and sends the caller's own proofs back.
    await node.host.registrar.handle(REQUEST_PROTOCOL, async stream => {
      const wire = new FramedStream(stream)
      wire.send([await wire.read(128)])
      const claim = await wire.read(128)
      wire.send([Uint8Array.of(0), claim.subarray(0, 64)])
      wire.send([msgpack.pack({ id: 'member', addresses })])
    })
    const lure = formatInvite({ meshId, pass, lan: false, seeds: [{ peerId, addresses }] })
    await assert.rejects(connect(lure, { timeout: 500 }), /It is no member/)
  })
})
