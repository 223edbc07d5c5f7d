import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect as connectSocket, createServer } from 'node:net'
import { noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import { tcp } from '@libp2p/tcp'
import { multiaddr } from '@multiformats/multiaddr'
import { createLibp2p } from 'libp2p'
import { BATCH_BYTES } from '../../../dist/limits.js'
import { PROTOCOL } from '../../../dist/model/protocol/version.js'
import { VERSION } from '../../../dist/version.js'
import { pack } from '../../../dist/model/keys/packed.js'
import {
  REQUEST_PROTOCOL,
  packEnvelope,
  tryPackEnvelope
} from '../../../dist/platform/net/request-response/envelope.js'
import { toFrame } from '../../../dist/platform/net/stream/frames.js'
import { openHandshake } from '../../../dist/platform/net/auth/handshake.js'
import { newCredentials } from '../../../dist/platform/net/invite.js'
import { Libp2pNetwork } from '../../../dist/platform/net/libp2p-network.js'
import {
  CLIENT_POOLS,
  MAX_FRAME_BYTES,
  MAX_WAITING_BYTES,
  REQUESTS_PER_TURN
} from '../../../dist/platform/net/limits.js'
import { startOwnNode } from '../../../dist/platform/net/host/own-node.js'
import { keyringOf } from '../../../dist/platform/net/auth/secrets.js'
import { FramedStream } from '../../../dist/platform/net/stream/framed-stream.js'
import { scope, turnMeter, until } from '../../support/edge.js'

const MESH = newCredentials()
const proofsOf = ({ meshId, secret }) => ({ meshId, keyring: keyringOf([secret]) })
const LONG_MS = 50_000
const get = (...keys) => ({ type: 'get', keys: pack(keys), waitMs: 0 })
const values = (...values) => ({ type: 'values', values: pack(values), seq: 0 })

/** A node as an application would set it up, with the libraries as they come. */
async function startPlainNode() {
  const node = await createLibp2p({
    transports: [tcp()],
    connectionEncrypters: [noise()],
    streamMuxers: [yamux()],
    services: { parts: components => ({ components }) }
  })
  return { host: node.services.parts.components, stop: () => node.stop() }
}

describe('the network', () => {
  const { defer } = scope()

  /**
   * A member that echoes keys, and never answers for the key "hang"; or with `id` empty, a client.
   */
  async function start(id, { credentials = MESH, seeds = [], startNode = startOwnNode } = {}) {
    const node = await startNode()
    const reports = []
    const invite = { ...credentials, lan: false, seeds }
    const network = new Libp2pNetwork(node.host, invite, id, line => reports.push(line))
    const seen = []
    let stopped
    const stop = () => (stopped ??= network.close().then(node.stop))
    defer(stop)
    if (id !== '') {
      await network.accept()
      await node.listen('/ip4/127.0.0.1/tcp/0')
      network.serve(async (request, { member: from }) => {
        seen.push({ from, ...request })
        if (request.keys === pack(['hang'])) return new Promise(() => {})
        return request.type === 'get' ? { ...values(), values: request.keys } : { type: 'stale' }
      })
    }
    const streams = () =>
      node.host.connectionManager.getConnections().flatMap(connection => connection.streams)
    return {
      network,
      host: node.host,
      seen,
      reports,
      stop,
      streams,
      contact: { id, peerId: node.host.peerId.toString(), addresses: network.addresses() }
    }
  }

  async function pair() {
    const [a, b] = await Promise.all([start('a'), start('b')])
    a.network.learn(b.contact)
    return [a, b]
  }

  /**
   * A relay to `contact` that can stop passing on the connections that it has, as a dead cable
   * does.
   */
  async function relayTo(contact) {
    const sockets = []
    const relay = {
      passing: true,
      address: '',
      accepted: 0,
      freeze: () => sockets.forEach(socket => socket.unpipe().pause())
    }
    const server = createServer(near => {
      relay.accepted++
      const far = connectSocket(Number(contact.addresses[0].split('/').at(-1)), '127.0.0.1')
      sockets.push(
        near.on('error', () => {}),
        far.on('error', () => {})
      )
      if (relay.passing) near.pipe(far).pipe(near)
    }).listen(0, '127.0.0.1')
    await once(server, 'listening')
    defer(() => {
      server.close()
      sockets.forEach(socket => socket.destroy())
    })
    relay.address = `/ip4/127.0.0.1/tcp/${server.address().port}`
    return relay
  }

  async function rawStream(from, to) {
    const connection = await from.host.connectionManager.openConnection(
      multiaddr(`${to.contact.addresses[0]}/p2p/${to.contact.peerId}`)
    )
    const stream = await connection.newStream(REQUEST_PROTOCOL)
    const parties = {
      ...proofsOf(MESH),
      protocol: REQUEST_PROTOCOL,
      opener: from.contact.peerId,
      answerer: to.contact.peerId,
      own: { id: '', addresses: [] }
    }
    return { stream, framed: new FramedStream(stream), parties }
  }

  it('answers many requests over one stream, keeps bulk on a second, and lets the callee call back', async () => {
    const [a, b] = await pair()
    const keys = Array.from({ length: 2000 }, (_, i) => `\xff${i}`)
    assert.deepEqual(
      await Promise.all(keys.map(key => a.network.request('b', get(key), LONG_MS))),
      keys.map(key => values(key))
    )
    assert.equal(a.streams().length, 1)
    assert.deepEqual(
      await a.network.request('b', { type: 'recall', epoch: 1, low: '', version: 1 }, LONG_MS),
      { type: 'stale' }
    )
    assert.equal(a.streams().length, 2)
    assert.deepEqual(await b.network.request('a', get('back'), LONG_MS), values('back'))
    assert.deepEqual([a.seen[0].from, b.seen[0].from, a.streams().length], ['b', 'a', 3])
  })

  it('carries more in one turn than fits a frame', async () => {
    const [a] = await pair()
    const large = 'x'.repeat(MAX_FRAME_BYTES / 20)
    const replies = await Promise.all(
      Array.from({ length: 22 }, () => a.network.request('b', get(large), LONG_MS))
    )
    assert.ok(replies.every(reply => reply.values?.endsWith(large)))
  })

  it('hands a request to its own id over later, and as it is', async () => {
    const a = await start('a')
    const request = { ...get('self'), mark: {} }
    const reply = a.network.request('a', request, LONG_MS)
    assert.equal(a.seen.length, 0)
    assert.deepEqual(await reply, values('self'))
    assert.equal(a.seen[0].mark, request.mark)
    assert.deepEqual(await a.network.request('a', get('hang'), 300), { type: 'lost' })
  })

  it('says lost for what a stopped member had been sent, and then unsent', async () => {
    const [a, b] = await pair()
    const hanging = a.network.request('b', get('hang'), Infinity)
    await until(() => b.seen.length === 1)
    await b.stop()
    assert.deepEqual(await hanging, { type: 'lost' })
    for (const to of ['b', 'a stranger'])
      assert.deepEqual(await a.network.request(to, get('k'), Infinity), { type: 'unsent' })
  })

  it('sends nothing to a peer that says it is another member', async () => {
    const [a, b] = await pair()
    a.network.learn({ ...b.contact, id: 'former self' })
    assert.deepEqual(await a.network.request('former self', get('k'), Infinity), { type: 'unsent' })
    assert.deepEqual(b.seen, [])
  })

  it('gets past an address that hangs, and never writes what timed out meanwhile', async () => {
    const [a, b] = await Promise.all([start('a'), start('b')])
    const dead = Object.assign(await relayTo(b.contact), { passing: false })
    a.network.learn({ ...b.contact, addresses: [dead.address] })
    const patient = a.network.request('b', get('patient'), LONG_MS)
    assert.deepEqual(await a.network.request('b', get('hasty'), 50), { type: 'unsent' })
    a.network.learn(b.contact)
    assert.deepEqual(await patient, values('patient'))
    assert.deepEqual(
      b.seen.map(request => request.keys),
      [pack(['patient'])]
    )
  })

  it('dials anew when a connection goes silent, but keeps one whose member is only slow to answer', async () => {
    const [a, b, c] = await Promise.all(['a', 'b', 'c'].map(id => start(id)))
    const relays = await Promise.all(
      [b, c].map(async ({ contact }) => {
        const relay = await relayTo(contact)
        a.network.learn({ ...contact, addresses: [relay.address] })
        await a.network.request(contact.id, get('k'), LONG_MS)
        return relay
      })
    )
    let slow = 'waiting'
    a.network.request('c', get('hang'), Infinity).then(reply => {
      slow = reply
    })
    await a.network.request('c', get('k'), LONG_MS)
    relays[0].freeze()
    assert.deepEqual(await a.network.request('b', get('into the void'), Infinity), { type: 'lost' })
    assert.deepEqual(await a.network.request('b', get('k'), LONG_MS), values('k'))
    assert.deepEqual([slow, relays[1].accepted], ['waiting', 1])
  })

  it('keeps nothing of 10,000 requests that timed out', async () => {
    const [a] = await pair()
    await a.network.request('b', get('k'), LONG_MS)
    const listeners = () =>
      ['message', 'idle', 'close'].map(type => a.streams()[0].listenerCount(type))
    const before = listeners()
    const replies = await Promise.all(
      Array.from({ length: 10_000 }, () => a.network.request('b', get('hang'), 200))
    )
    assert.ok(replies.every(({ type }) => type === 'lost' || type === 'unsent'))
    assert.deepEqual(await a.network.request('b', get('k'), LONG_MS), values('k'))
    // The sweeper stops only when no requester has a call.
    await until(() => a.network.sweepTimer === undefined)
    assert.deepEqual([a.streams().length, listeners()], [1, before])
  })

  it('lets a client in by an invite, whose dead addresses do no harm', async () => {
    const [a, gone] = await Promise.all([start('a'), start('gone')])
    await gone.stop()
    const client = await start('', { seeds: [gone.contact, a.contact] })
    await client.network.prove({})
    assert.deepEqual(
      await client.network.request(client.network.seeds()[0], get('k'), LONG_MS),
      values('k')
    )
    assert.equal(a.seen[0].from, '')
    await assert.rejects(
      (await start('', { seeds: [gone.contact] })).network.prove({ timeout: 300 }),
      { code: 'UNAVAILABLE' }
    )
  })

  it('tells a wrong secret from a wrong mesh, and sends either only a nonce and the verdict', async () => {
    const a = await start('a')
    for (const [credentials, code] of [
      [{ ...MESH, secret: newCredentials().secret }, 'UNAUTHORIZED'],
      [newCredentials(), 'WRONG_MESH']
    ]) {
      const client = await start('', { credentials, seeds: [a.contact] })
      await assert.rejects(client.network.prove({}), { code })
      const { framed, parties } = await rawStream(client, a)
      await assert.rejects(openHandshake(framed, { ...parties, ...proofsOf(credentials) }), {
        code
      })
      framed.send(packEnvelope(1, get('k')))
      await assert.rejects(framed.read(1e6))
      assert.equal(framed.receivedBytes, 4 + 33 + VERSION.length + (4 + 1))
    }
    assert.deepEqual(a.seen, [])
  })

  it('refuses a proof that was made for another peer id', async () => {
    const [a, b] = await pair()
    const { framed, parties } = await rawStream(a, b)
    await assert.rejects(openHandshake(framed, { ...parties, opener: b.contact.peerId }), {
      code: 'WRONG_MESH'
    })
  })

  describe('that meets another protocol', () => {
    const hello = (protocol, version = '') =>
      toFrame([Buffer.of(protocol), Buffer.alloc(32), Buffer.from(version)])
    const own = `this is rangemesh ${VERSION} (protocol ${PROTOCOL})`
    const NEXT = PROTOCOL + 1

    function answerWith({ host }, frame) {
      return host.registrar.handle(REQUEST_PROTOCOL, stream => stream.send(frame), { force: true })
    }

    for (const [frame, other, older] of [
      [hello(1), 'rangemesh 0.1.0 (protocol 2)', 'that'],
      [hello(NEXT, '9.0.0'), `rangemesh 9.0.0 (protocol ${NEXT})`, 'this'],
      [hello(NEXT, '\x1b[2J'), `another rangemesh (protocol ${NEXT})`, 'this']
    ]) {
      it(`names both sides, and the one to upgrade: ${other}`, async () => {
        const a = await start('a')
        await answerWith(a, frame)
        const { network } = await start('', { seeds: [a.contact] })
        const error = await network.prove({}).catch(error => error)
        assert.equal(error.code, 'INCOMPATIBLE')
        assert.ok(error.message.includes(`${other}, and ${own}. Upgrade ${older}`), error.message)
      })
    }

    it('denies the calls of a running client, unless a stranger has taken the address', async () => {
      const [a, client] = await Promise.all([start('a'), start('')])
      await answerWith(a, hello(NEXT))
      client.network.learn({ ...a.contact, id: 'gone', peerId: client.contact.peerId })
      assert.deepEqual(await client.network.request('gone', get('k'), LONG_MS), { type: 'unsent' })
      client.network.learn(a.contact)
      assert.equal((await client.network.request('a', get('k'), LONG_MS)).code, 'INCOMPATIBLE')
    })

    it('takes such a member for silent, and reports it once', async () => {
      const [a, b] = await pair()
      await answerWith(b, hello(NEXT))
      for (const key of ['first', 'second'])
        assert.deepEqual(await a.network.request('b', get(key), LONG_MS), { type: 'unsent' })
      assert.equal(a.reports.length, 1)
      assert.ok(a.reports[0].startsWith(`INCOMPATIBLE with ${b.contact.addresses[0]}: `))
    })

    it('fails the check of a starting member only if no other accepts it', async () => {
      const [b, c] = await Promise.all([start('b'), start('c')])
      await answerWith(b, hello(NEXT))
      const { network } = await start('a', { seeds: [b.contact, c.contact] })
      await network.checkProtocol()
      await c.stop()
      await assert.rejects(network.checkProtocol(), { code: 'INCOMPATIBLE' })
      await b.stop()
      await network.checkProtocol()
    })

    it('says so of a node that has no handler', async () => {
      const a = await start('a')
      await a.host.registrar.unhandle(REQUEST_PROTOCOL)
      const { network } = await start('', { seeds: [a.contact] })
      await assert.rejects(network.prove({ timeout: 1000 }), {
        code: 'INCOMPATIBLE',
        message: /does not speak/
      })
    })
  })

  it('has room in a frame for a history of the two largest batches', () => {
    const value = '\xff'.repeat(2 * BATCH_BYTES)
    const entries = [1, 2].map(seq => ({ seq, keys: pack(['k']), values: pack([value]) }))
    assert.ok(tryPackEnvelope(1, { type: 'history', history: { floors: [], entries } }))
  })

  it('closes just the stream that carries garbage or an oversized frame', async () => {
    const [a, b] = await pair()
    await a.network.request('b', get('k'), LONG_MS)
    const [kept] = a.streams()
    const cases = [
      [false, Buffer.of(0, 0, 1, 0)],
      [false, toFrame([])],
      [true, Buffer.of(0x7f, 0, 0, 0)],
      [true, toFrame([Buffer.from('garbage')])],
      [true, toFrame(packEnvelope(1, { type: 'get', keys: 7 }))],
      [true, toFrame(packEnvelope(1, { type: 'constructor' }))]
    ]
    for (const [proved, bytes] of cases) {
      const { stream, framed, parties } = await rawStream(a, b)
      if (proved) await openHandshake(framed, parties)
      stream.send(bytes)
      await until(() => stream.status === 'reset')
    }
    assert.deepEqual(await a.network.request('b', get('k'), LONG_MS), values('k'))
    assert.deepEqual([a.streams().map(stream => stream.id), b.seen.length], [[kept.id], 2])
  })

  for (const [where, startNode] of [
    ['our own', startOwnNode],
    ["an application's", startPlainNode]
  ]) {
    it(`outlives a connection that closes as a stream is opened on it, in ${where} node`, async () => {
      const [client, b] = await Promise.all([start('', { startNode }), start('b')])
      await b.network.channels.accept('/test/1', () => {})
      const open = () => client.network.channels.open(b.contact, '/test/1')
      const later = [run => run(), queueMicrotask, process.nextTick, setImmediate]
      for (const schedule of later) {
        await open()
        const connections = client.host.connectionManager.getConnections()
        const abort = () => connections.forEach(connection => connection.abort(new Error('Cut')))
        // Once before the stream is asked for, and once after.
        if (schedule !== later[0]) schedule(abort)
        const opening = open()
        schedule(abort)
        await opening.catch(error => assert.equal(error.code, 'UNAVAILABLE'))
      }
      assert.deepEqual(await client.network.request('b', get('k'), LONG_MS), values('k'))
    })
  }

  it('outlives a member or seed whose peer id is none', async () => {
    const odd = { id: 'odd', peerId: 'nonsense', addresses: ['/ip4/127.0.0.1/tcp/0'] }
    const a = await start('a', { seeds: [odd] })
    a.network.learn(odd)
    assert.deepEqual(await a.network.request('odd', get('k'), LONG_MS), { type: 'unsent' })
    await assert.rejects(a.network.prove({ timeout: 600 }), { code: 'UNAVAILABLE' })
  })

  it('outlives a request and a reply that cannot be packed', async () => {
    const [a, b] = await pair()
    const unpackable = { ...get('k'), extra: 2n ** 70n }
    b.network.serve(async () => unpackable)
    assert.deepEqual(await a.network.request('b', get('k'), LONG_MS), { type: 'lost' })
    assert.deepEqual(await a.network.request('b', unpackable, LONG_MS), { type: 'unsent' })
  })

  describe('under more than it can take', () => {
    const large = get('x'.repeat(2 ** 20))
    const fitting = Math.floor(MAX_WAITING_BYTES / 2 ** 20)

    for (const [whom, to] of [
      ['another peer', 'b'],
      ['the peer itself', 'a']
    ]) {
      it(`queues a bounded number of bytes for ${whom}, and says unsent for the rest`, async () => {
        const [a] = await pair()
        const calls = Array.from({ length: fitting + 1 }, () =>
          a.network.request(to, large, LONG_MS)
        )
        assert.deepEqual(await calls.at(-1), { type: 'unsent' })
        assert.equal((await calls[0]).type, 'values')
      })

      it(`lets the event loop turn within a burst of requests to ${whom}`, async () => {
        const [a, b] = await pair()
        const meter = turnMeter()
        const order = []
        for (const { network } of [a, b]) {
          network.serve(async ({ keys }) => {
            meter.add()
            order.push(keys)
            return values()
          })
        }
        const requests = Array.from({ length: 3000 }, (_, i) => get(String(i)))
        await Promise.all(requests.map(request => a.network.request(to, request, LONG_MS)))
        assert.ok(meter.most <= 2 * REQUESTS_PER_TURN, `${meter.most} requests in one turn`)
        assert.deepEqual(
          order,
          requests.map(({ keys }) => keys)
        )
      })
    }

    it('lets the event loop turn within a flood of frames that are encrypted one by one', async () => {
      const [a, b] = await pair()
      await a.network.request('b', get('k'), LONG_MS)
      const { framed, parties } = await rawStream(a, b)
      await openHandshake(framed, parties)
      const [meter, far] = [turnMeter(), b.streams().at(-1)]
      const { onData } = far
      let arrived = 0
      far.onData = data => (arrived++, meter.add(), onData.call(far, data))
      for (let i = 0; i < 12_000; i++) framed.send(packEnvelope(0, null))
      await until(() => arrived >= 12_000)
      assert.ok(meter.most < 6000, `${meter.most} frames in one turn`)
    })

    it("reads a client's requests only at its turn, and is heard meanwhile", async () => {
      const [client, b] = await Promise.all([start(''), start('b')])
      client.network.learn(b.contact)
      const turn = Promise.withResolvers()
      const callers = new Set()
      let handled = 0
      const takeTurn = ({ peerId }, task) => (callers.add(peerId), turn.promise.then(task))
      b.network.serve(async () => (handled++, values()), undefined, takeTurn)
      const request = get('x'.repeat(1000))
      const calls = Array.from({ length: 30_000 }, () =>
        client.network.request('b', request, LONG_MS)
      )
      const far = await until(() => b.streams().find(it => it.readStatus === 'paused'))
      const [near] = client.streams()
      await new Promise(resolve => near.addEventListener('message', resolve))
      assert.deepEqual(
        [handled, far.readStatus, [...callers]],
        [0, 'paused', [client.contact.peerId]]
      )
      assert.ok(near.writeBufferLength > 0)
      turn.resolve()
      assert.ok((await Promise.all(calls)).every(({ type }) => type === 'values'))
    })

    it("turns down a client's large replies before it would end its stream", async () => {
      const usual = { ...CLIENT_POOLS }
      defer(() => Object.assign(CLIENT_POOLS, usual))
      CLIENT_POOLS.bytes = 48 * 2 ** 20
      const [client, b] = await Promise.all([start(''), start('b')])
      client.network.learn(b.contact)
      const page = values('x'.repeat(2 ** 21))
      b.network.serve(async () => page)
      const calls = Array.from({ length: 20 }, () => client.network.request('b', get('k'), LONG_MS))
      const types = (await Promise.all(calls)).map(({ type }) => type)
      assert.deepEqual(types, [...Array(8).fill('values'), ...Array(12).fill('lost')])
    })

    it('keeps a bounded number of bytes of unanswered requests, and says busy to more', async () => {
      const [a, b] = await pair()
      const [waiting, replies] = [[], []]
      b.network.serve(() => new Promise(resolve => waiting.push(resolve)))
      const larger = get('x'.repeat(MAX_WAITING_BYTES / 8))
      for (let sent = 1; sent <= 8; sent++) {
        a.network.request('b', larger, LONG_MS).then(reply => replies.push(reply))
        await until(() => waiting.length + replies.length === sent)
      }
      assert.deepEqual(replies, [{ type: 'busy' }])
      for (const answer of waiting) answer(values())
      await until(() => replies.length === 8)
      b.network.serve(async () => values())
      assert.deepEqual(await a.network.request('b', larger, LONG_MS), values())
    })

    it('keeps a bounded number of bytes of replies, and never drops a small one', async () => {
      const [a, b] = await pair()
      const waiting = []
      b.network.serve(() => new Promise(resolve => waiting.push(resolve)))
      const calls = Array.from({ length: 10 }, () => a.network.request('b', get('k'), LONG_MS))
      await until(() => waiting.length === 10)
      const page = values('x'.repeat(MAX_WAITING_BYTES / 8))
      waiting.forEach((answer, i) => answer(i < 9 ? page : values()))
      const types = (await Promise.all(calls)).map(({ type }) => type)
      assert.deepEqual(types, [...Array(7).fill('values'), 'lost', 'lost', 'values'])
    })
  })

  for (const target of ['another peer', 'the peer itself']) {
    describe(`a channel to ${target}`, () => {
      async function open() {
        const [a, b] = await pair()
        const to = target === 'another peer' ? b : a
        let far
        await to.network.channels.accept('/test/1', channel => {
          far = channel
        })
        const near = await a.network.channels.open(to.contact, '/test/1')
        return { near, far: await until(() => far), to }
      }

      async function readAll(channel) {
        const messages = []
        for await (const message of channel) messages.push(message)
        return messages
      }

      it('still answers after the caller has finished', async () => {
        const { near, far } = await open()
        const messages = [
          { at: new Date(5), big: 2n ** 60n, bytes: Buffer.of(1) },
          null,
          0,
          'x'.repeat(1e6)
        ]
        for (const message of messages) await near.send(message)
        await near.close()
        await far.send(await readAll(far))
        await far.close()
        assert.deepEqual(await readAll(near), [messages])
      })

      it('keeps the sender within a few megabytes of a slow reader', async () => {
        const { near, far } = await open()
        let [sent, read, lead] = [0, 0, 0]
        const sending = (async () => {
          for (; sent < 300; sent++) await near.send([sent, Buffer.alloc(100_000)])
          await near.close()
        })()
        for await (const [number] of far) {
          assert.equal(number, read++)
          const before = sent
          // Falls behind for as long as the sender will go on.
          if (read % 100 === 1) await until(() => sent > before + 80, 300).catch(() => {})
          lead = Math.max(lead, sent - read)
        }
        await sending
        assert.equal(read, 300)
        assert.ok(lead < 80, `the sender was ${lead} messages ahead`)
      })

      it('fails the reader and a waiting sender when the other end aborts', async () => {
        const { near, far } = await open()
        const failures = [
          readAll(near),
          (async () => {
            for (;;) await near.send(Buffer.alloc(1e6))
          })()
        ].map(work => assert.rejects(work, { code: 'UNAVAILABLE' }))
        far.abort(new Error('enough'))
        await Promise.all(failures)
      })

      if (target === 'another peer') {
        it('does not pass off a peer that stopped as one that finished', async () => {
          const { near, to } = await open()
          await to.stop()
          await assert.rejects(readAll(near), { code: 'UNAVAILABLE' })
        })
      }
    })
  }
})
