import assert from 'node:assert/strict'
import { pack, unpackKeys } from '../../../dist/model/keys/packed.js'
import { StreamManager } from '../../../dist/platform/net/stream/stream-manager.js'
import { newCredentials } from '../../../dist/platform/net/invite.js'
import { Libp2pNetwork } from '../../../dist/platform/net/libp2p-network.js'
import { CLIENT_POOLS, WINDOW_BYTES } from '../../../dist/platform/net/limits.js'
import { startOwnNode } from '../../../dist/platform/net/host/own-node.js'
import { keyringOf } from '../../../dist/platform/net/auth/secrets.js'
import { ranked } from '../../../dist/platform/net/relay/ranking.js'
import { RELAY_PROTOCOL, readNotice, sendNotice } from '../../../dist/platform/net/relay/tunnel.js'
import { scope, until } from '../../support/edge.js'

const MESH = newCredentials()
const TCP = '/ip4/127.0.0.1/tcp/0'
const LONG_MS = 50_000
const get = key => ({ type: 'get', keys: pack([key]), waitMs: 0 })

describe('a relay', () => {
  const { defer } = scope()

  /** A member that answers with the caller's id and the key; or with `id` empty, a client. */
  async function start(id, { listens = false, knows = [] } = {}) {
    const node = await startOwnNode()
    const network = new Libp2pNetwork(node.host, { ...MESH, lan: false, seeds: [] }, id)
    let stopped
    const stop = () => (stopped ??= network.close().then(node.stop))
    defer(stop)
    if (id !== '') await network.accept()
    if (listens) await node.listen(TCP)
    network.serve(async ({ keys }, { member: from }) => ({
      type: 'values',
      values: pack([from + unpackKeys(keys)[0]]),
      seq: 0
    }))
    const contacts = knows.map(other => other.contact)
    for (const contact of contacts) network.learn(contact)
    if (id !== '') network.setMembers(contacts)
    if (id !== '')
      await Promise.all(knows.map(other => network.request(other.contact.id, get(''), LONG_MS)))
    const contact = { id, peerId: String(node.host.peerId), addresses: network.addresses() }
    const ask = async (to, key = 'k') => {
      const reply = await network.request(to, get(key), LONG_MS)
      return reply.type === 'values' ? unpackKeys(reply.values)[0] : reply.type
    }
    return { ...node, network, contact, stop, ask }
  }

  async function star() {
    const hub = await start('hub', { listens: true })
    const [a, b] = await Promise.all(['a', 'b'].map(id => start(id, { knows: [hub] })))
    return { hub, a, b }
  }

  /** A caller that speaks the relay protocol by hand. */
  async function rawCaller(hub, credentials = MESH) {
    const node = await startOwnNode()
    const streams = new StreamManager(
      node.host,
      { ...credentials, keyring: keyringOf([credentials.secret]) },
      ''
    )
    defer(() => streams.close().then(node.stop))
    streams.book.learn(hub.contact)
    return async () => (await streams.open('hub', RELAY_PROTOCOL)).stream
  }

  it('lets the far end tell a member from a client, and itself reads nothing', async () => {
    const { hub, a, b } = await star()
    const client = await start('', { knows: [hub] })
    assert.deepEqual([await a.ask('b'), await client.ask('b')], ['ak', 'k'])
    assert.deepEqual(b.network.reach(), { relays: ['hub'], unreachable: [] })
    assert.deepEqual(hub.network.reach().relays, [])

    const seen = []
    for (const { streams } of hub.host.connectionManager.getConnections()) {
      for (const stream of streams) stream.addEventListener('message', e => seen.push(...e.data))
    }
    await a.ask('b', 'confidential'.repeat(100))
    assert.ok(Buffer.concat(seen).length > 2400)
    assert.ok(!Buffer.concat(seen).includes('confidential'))
  })

  it('carries more than fits its windows, both ways', async () => {
    const { a } = await star()
    const key = 'x'.repeat(8_000_000)
    assert.ok((await a.ask('b', key)) === `a${key}`)
  })

  it('pauses a sender whose far end does not read', async () => {
    const { a, b } = await star()
    await a.ask('b')
    const [direct] = b.host.connectionManager.getConnections()
    const leg = direct.streams.find(({ protocol }) => protocol === RELAY_PROTOCOL)
    const [toHub] = a.host.connectionManager.getConnections()
    const own = toHub.streams.find(({ protocol }) => protocol === RELAY_PROTOCOL)
    leg.pause()
    const frame = Buffer.alloc(4 + 100_000)
    frame.writeUint32BE(100_000)
    for (let sent = 0; sent < 4 * WINDOW_BYTES.most; sent += frame.length) own.send(frame)
    // Each answer of the hub shows that it has had time to take more.
    for (let i = 0; i < 100; i++) await a.ask('hub')
    assert.ok(own.writeBufferLength > 10_000_000, `${own.writeBufferLength} bytes still wait`)
  })

  it('takes a client on through a second one', async () => {
    const { hub } = await star()
    const door = await start('door', { listens: true, knows: [hub] })
    const client = await start('', { knows: [door] })
    assert.equal(await client.ask('b'), 'k')
  })

  it('is replaced by another when it stops', async () => {
    const hubs = await Promise.all(['h1', 'h2'].map(id => start(id, { listens: true })))
    const [a] = await Promise.all(['a', 'b'].map(id => start(id, { knows: hubs })))
    await a.ask('b')
    const [used] = a.network.reach().relays
    await hubs.find(({ contact }) => contact.id === used).stop()
    await until(async () => (await a.ask('b')).startsWith('a'))
    assert.deepEqual(a.network.reach().relays, [used === 'h1' ? 'h2' : 'h1'])
  })

  it('is left for a direct way as soon as there is one, and no call is lost', async () => {
    const { hub, a, b } = await star()
    await a.ask('b')
    await b.listen(TCP)
    a.network.learn({ ...b.contact, addresses: b.network.addresses() })
    const direct = () =>
      a.host.connectionManager.getConnections(b.host.peerId).find(it => it.limits === undefined)
    const answers = new Set()
    await until(async () => {
      answers.add(await a.ask('b'))
      const tunnel = a.host.connectionManager.getConnections().find(it => it.limits !== undefined)
      return direct()?.streams.length === 1 && tunnel.streams.length === 0
    })
    await hub.stop()
    assert.deepEqual([...answers.add(await a.ask('b'))], ['ak'])
  })

  it('says so when it cannot reach the member either', async () => {
    const { a, b } = await star()
    await b.stop()
    assert.equal(await a.ask('b'), 'unsent')
    assert.deepEqual(a.network.reach().unreachable, ['b'])
  })

  it('serves nobody without the secret, and leads only to members', async () => {
    const { hub, b } = await star()
    const stranger = await rawCaller(hub, { ...MESH, secret: newCredentials().secret })
    await assert.rejects(stranger(), ({ errors }) => errors[0].code === 'UNAUTHORIZED')
    const call = await rawCaller(hub)
    const { peerId } = b.contact
    for (const notice of [{ type: 'to', id: `@${peerId}` }, { type: 'from', peerId }, 'garbage']) {
      const stream = await call()
      sendNotice(stream, notice)
      await assert.rejects(readNotice(stream), /reset/)
    }
  })

  it('gives one client half of its room, none for idle streams, and serves the others', async () => {
    const usual = { ...CLIENT_POOLS }
    defer(() => Object.assign(CLIENT_POOLS, usual))
    CLIENT_POOLS.tunnels = 16
    const { hub, a } = await star()
    const [call, other] = [await rawCaller(hub), await rawCaller(hub)]
    const ask = async open => {
      const stream = await open()
      sendNotice(stream, { type: 'to', id: 'b' })
      const { type, reason = type } = await readNotice(stream)
      return { stream, reason }
    }
    await Promise.all(Array.from({ length: 16 }, call))
    const tunnels = await Promise.all(
      Array.from({ length: CLIENT_POOLS.tunnels / 2 }, () => ask(call))
    )
    assert.ok(tunnels.every(({ reason }) => reason === 'through'))
    assert.equal((await ask(call)).reason, 'full')
    assert.deepEqual([(await ask(other)).reason, await a.ask('b')], ['through', 'ak'])
    for (const { stream } of tunnels.slice(0, 2)) stream.abort(new Error('Done'))
    assert.equal((await ask(call)).reason, 'through')
  })

  it('is sought first among those with a public address', () => {
    const addresses = {
      a: [],
      b: ['/ip4/127.0.0.1/tcp/1'],
      c: ['/ip4/203.0.113.1/tcp/1/p2p/x/p2p-circuit'],
      d: ['/ip4/172.31.0.1/tcp/1'],
      e: ['/ip4/192.168.1.1/tcp/1', '/dns4/db.example/tcp/1'],
      f: ['/ip4/203.0.113.1/tcp/1']
    }
    const contacts = Object.entries(addresses).map(([id, addresses]) => ({ id, addresses }))
    assert.deepEqual(
      ranked(contacts).map(({ id }) => id),
      [...'efdbca']
    )
  })
})
