import assert from 'node:assert/strict'
import { execFile } from 'node:child_process'
import { getEventListeners, once } from 'node:events'
import { cpSync, existsSync, rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inspect, promisify } from 'node:util'
import { noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import { generateKeyPair } from '@libp2p/crypto/keys'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'
import { connect, createPeer, rangemesh } from 'rangemesh'
import { PROTOCOL } from '../../dist/model/protocol/version.js'
import { PEER_RULES, checkPeerOptions } from '../../dist/node/options.js'
import { PeerRunner } from '../../dist/node/peer-runner.js'
import { formatInvite, newCredentials, parseInvite } from '../../dist/platform/net/invite.js'
import { belongsToMesh, readMemberProfile } from '../../dist/platform/store/directory.js'
import { numbered, scope, stateOf, until } from '../support/edge.js'

describe('a peer', () => {
  const { dir, defer, closing } = scope()
  const open = options => closing(createPeer(options))

  it('shows all the data to a read that follows joining or connecting at once', async () => {
    const a = await open()
    const entries = numbered(500)
    await a.load(entries)
    assert.deepEqual(await (await open({ join: a.invite })).scan().toArray(), entries)
    assert.deepEqual(await (await closing(connect(a.invite))).scan().toArray(), entries)
  })

  it("tells the protocol, and each peer's version as the manifest has it", async () => {
    const { version } = createRequire(import.meta.url)('../../package.json')
    const { protocol, peers } = await (await open()).status()
    assert.deepEqual([protocol, peers[0].version], [PROTOCOL, version])
  })

  it('reopens with its data, identity and port, and on another port if that is taken', async () => {
    const path = dir()
    const first = await open({ dir: path, name: 'first', epsilon: 0.5 })
    const { id, addresses, invite } = first
    await first.put('k', 'v')
    await assert.rejects(createPeer({ dir: path }), { code: 'LOCKED' })
    await assert.rejects(createPeer({ listen: addresses }), {
      code: 'INVALID_ARGUMENT',
      message: /port is in use/
    })
    await first.close()
    await first.closed
    await assert.rejects(first.get('k'), { code: 'CLOSED' })

    const lines = []
    const second = await open({ dir: path, epsilon: 2, log: line => lines.push(line) })
    assert.deepEqual(
      [await second.get('k'), second.id, second.name, second.invite],
      ['v', id, 'first', invite]
    )
    assert.match(lines.join('\n'), /keeps epsilon at 0.5/)
    await second.close()

    const squatter = createServer().listen(Number(addresses[0].split('/').at(-1)), '127.0.0.1')
    defer(() => squatter.close())
    await once(squatter, 'listening')
    await open({ dir: path })
    assert.equal(
      await (await closing(connect((await readMemberProfile(path)).invite))).get('k'),
      'v'
    )
  })

  it('refuses an oversized key or value, and does not show its invite when logged', async () => {
    const peer = await open()
    await assert.rejects(peer.put('k'.repeat(4097), 'v'), { code: 'TOO_LARGE' })
    await assert.rejects(peer.put('k', 'v'.repeat(2 ** 20 + 1)), { code: 'TOO_LARGE' })
    assert.equal(await peer.count(), 0)
    assert.doesNotMatch(inspect(peer, { getters: true }) + JSON.stringify(peer), /rangemesh1_/)
  })

  it('is refused with a wrong secret, and can then join with the same directory', async () => {
    const a = await open()
    const wrong = formatInvite({ ...parseInvite(a.invite), secret: newCredentials().secret })
    const path = dir()
    await assert.rejects(connect(wrong), { code: 'UNAUTHORIZED' })
    await assert.rejects(createPeer({ dir: path, join: wrong }), { code: 'UNAUTHORIZED' })
    assert.deepEqual([await belongsToMesh(path), (await a.status()).peers.length], [false, 1])
    await open({ dir: path, join: a.invite })
    assert.deepEqual([await belongsToMesh(path), (await a.status()).peers.length], [true, 2])
  })

  it('never merges two meshes, by an invite or by taking over an address', async () => {
    const path = dir()
    const old = await open({ dir: path })
    const { invite, addresses } = old
    await old.close()
    await assert.rejects(connect(invite, { timeout: 200 }), {
      code: 'UNAVAILABLE',
      message: /ECONNREFUSED/
    })
    await assert.rejects(createPeer({ join: invite, signal: AbortSignal.timeout(200) }), {
      name: 'TimeoutError'
    })
    const other = await open({ listen: addresses })
    await assert.rejects(createPeer({ dir: path, join: other.invite }), {
      code: 'WRONG_MESH',
      message: /belongs to mesh/
    })
    await assert.rejects(createPeer({ join: invite }), { code: 'WRONG_MESH' })
    assert.equal((await other.status()).peers.length, 1)
  })

  it('gives CORRUPT, and founds no empty mesh, when its store has vanished', async () => {
    const path = dir()
    await (await open({ dir: path })).close()
    rmSync(join(path, 'store'), { recursive: true })
    for (let i = 0; i < 2; i++) await assert.rejects(createPeer({ dir: path }), { code: 'CORRUPT' })
  })

  for (const isWriting of [true, false]) {
    it(`stops and says so when its directory is deleted, ${isWriting ? 'at a write' : 'at rest'}`, async function () {
      if (process.platform === 'win32') this.skip()
      const path = dir()
      const peer = await open({ dir: path })
      await peer.put('k', 'v')
      rmSync(path, { recursive: true })
      if (isWriting) await assert.rejects(peer.put('k', 'w'), ({ code }) => code !== 'FULL')
      await assert.rejects(peer.closed, { code: 'CORRUPT', message: /is gone/ })
      assert.equal(existsSync(path), false)
    })
  }

  it('is sent to the directory that ran last, when a copy was started in its place', async () => {
    const [original, copy] = [dir(), dir()]
    const a = await open({ dir: dir() })
    await open({ dir: dir(), join: a.invite })
    const first = await open({ dir: original, join: a.invite, name: 'c' })
    await a.settled()
    await first.close()
    cpSync(original, copy, { recursive: true })
    const standIn = await open({ dir: copy })
    await until(async () => (await stateOf(a, 'c')) === 'up')
    await standIn.close()
    await assert.rejects(
      open({ dir: original }).then(peer => peer.closed),
      error => {
        assert.equal(error.code, 'CORRUPT')
        assert.match(error.message, /Use the directory that ran last/)
        assert.doesNotMatch(error.message, /original|is a copy/)
        return true
      }
    )
  })

  it('hands its data over on leaving, and its directory can then found a mesh', async () => {
    const path = dir()
    const a = await open({ dir: path, replicas: 1 })
    await a.load(numbered(300))
    const b = await open({ join: a.invite })
    await until(() => parseInvite(a.invite).seeds.length === 2)
    await a.leave()
    await a.closed
    assert.deepEqual([await b.count(), await belongsToMesh(path)], [300, false])
    assert.equal(await (await open({ dir: path })).count(), 0)
  })

  it('finds a peer with which it has swapped addresses', async () => {
    const dirs = [dir(), dir()]
    const a = await open({ dir: dirs[0] })
    const b = await open({ dir: dirs[1], join: a.invite })
    await a.put('k', 'v')
    await a.settled()
    const swapped = [b.addresses, a.addresses]
    await Promise.all([a.close(), b.close()])
    const peers = await Promise.all(dirs.map((dir, i) => open({ dir, listen: swapped[i] })))
    await peers[0].put('k2', 'v2', { timeout: 40_000 })
    assert.deepEqual(await peers[1].getMany(['k', 'k2']), ['v', 'v2'])
  })

  it('remembers its capacity until it is given another', async () => {
    const path = dir()
    const capacities = []
    for (const capacity of [5e6, undefined, 7e6, undefined, Infinity, undefined]) {
      const peer = await open({ dir: path, capacity })
      capacities.push((await peer.status()).peers[0].capacity)
      await peer.close()
    }
    assert.deepEqual(capacities.slice(0, 4), [5e6, 5e6, 7e6, 7e6])
    assert.ok(capacities.slice(4).every(bytes => bytes > 7e6))
  })

  it('tells a guest that the voters are missing, and blames no limit', async () => {
    const path = dir()
    const first = await open({ dir: path })
    const others = [await open({ dir: dir(), join: first.invite })]
    others.push(await open({ dir: dir(), join: first.invite }))
    await first.settled()
    const invite = await first.createInvite({ name: 'page', access: 'read' })
    await Promise.all([first, ...others].map(peer => peer.close()))
    await open({ dir: path })
    await assert.rejects(connect(invite, { timeout: 1500 }), {
      code: 'UNAVAILABLE',
      message: /^A member answers, but .* most of the voters/
    })
  })

  it('listens again wherever it was last told to', async () => {
    const path = dir()
    const first = await open({
      dir: path,
      listen: ['/ip4/127.0.0.1/tcp/0', '/ip4/127.0.0.1/tcp/0']
    })
    const { addresses } = first
    await first.close()
    assert.equal(addresses.length, 2)
    assert.deepEqual((await open({ dir: path })).addresses, addresses)
  })

  it('finds the others by one fresh invite when all have moved and there is no mDNS', async () => {
    const dirs = [dir(), dir(), dir()]
    const first = await open({ dir: dirs[0] })
    const before = [
      first,
      ...(await Promise.all(dirs.slice(1).map(dir => open({ dir, join: first.invite }))))
    ]
    await first.put('k', 'v')
    await first.settled()
    const ports = before.map(peer => Number(peer.addresses[0].split('/').at(-1)))
    await Promise.all(before.map(peer => peer.close()))
    for (const port of ports) {
      const squatter = createServer(socket => socket.destroy()).listen(port, '127.0.0.1')
      defer(() => squatter.close())
      await once(squatter, 'listening')
    }
    const { invite } = await open({ dir: dirs[0] })
    const [, last] = await Promise.all(dirs.slice(1).map(dir => open({ dir, join: invite })))
    await until(async () => (await last.settled()).peers.every(({ state }) => state === 'up'))
    assert.equal(await last.get('k'), 'v')
  })

  it('keeps no listener or stream of 10,000 requests that were aborted', async () => {
    const { peer, host } = await new PeerRunner(checkPeerOptions({}, 'test', PEER_RULES)).start()
    defer(() => peer.close())
    const client = await closing(connect(peer.invite))
    const streams = () =>
      host.connectionManager.getConnections().flatMap(connection => connection.streams).length
    await client.get('k')
    const before = streams()
    for (let round = 0; round < 10; round++) {
      const controller = new AbortController()
      const calls = Array.from({ length: 1000 }, (_, i) =>
        client.get(`k${i}`, { signal: controller.signal })
      )
      // Half of the rounds are aborted before the requests leave, and half after.
      if (round % 2 === 1) await new Promise(setImmediate)
      controller.abort()
      assert.ok(
        (await Promise.allSettled(calls)).every(({ reason }) => reason?.name === 'AbortError')
      )
      await until(() => getEventListeners(controller.signal, 'abort').length === 0)
    }
    assert.equal(await client.get('k'), undefined)
    assert.ok(streams() <= before)
  })

  it('lets in twenty clients that connect from one host at once', async () => {
    const peer = await open()
    const clients = await Promise.all(
      Array.from({ length: 20 }, () => closing(connect(peer.invite)))
    )
    await Promise.all(clients.map((client, i) => client.put(`k${i}`, 'v')))
    assert.equal(await peer.count(), 20)
  })

  describe("in an application's own node", () => {
    async function startNode(init, extra) {
      const node = await createLibp2p({
        addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
        transports: [tcp()],
        connectionEncrypters: [noise()],
        streamMuxers: [yamux()],
        services: { mesh: rangemesh(init) },
        ...extra
      })
      defer(() => node.stop())
      return node
    }

    it('has all that a peer has, and opens and closes with the node', async () => {
      const node = await startNode({ dir: dir() }, { start: false })
      const { mesh } = node.services
      await assert.rejects(mesh.get('k'), { code: 'CLOSED', message: /node.start/ })
      await node.start()
      await mesh.put('k', 'v')
      assert.equal(mesh.id, node.peerId.toString())
      assert.deepEqual(
        Object.getOwnPropertyNames(await open()).filter(name => mesh[name] === undefined),
        []
      )
      await node.stop()
      await assert.rejects(mesh.get('k'), { code: 'CLOSED' })
      await node.start()
      assert.equal(await (await closing(connect(mesh.invite))).get('k'), 'v')
    })

    it('is a new member when it comes back with its key but an empty directory', async () => {
      const a = await open({ dir: dir(), graceMs: 500 })
      await open({ dir: dir(), join: a.invite })
      const privateKey = await generateKeyPair('Ed25519')
      const before = await startNode({ dir: dir(), join: a.invite, name: 'before' }, { privateKey })
      const entries = numbered(600)
      await a.load(entries)
      await a.settled()
      const listen = before.services.mesh.addresses
      await before.stop()
      const after = await startNode(
        { dir: dir(), join: a.invite, name: 'after' },
        { privateKey, addresses: { listen } }
      )
      assert.deepEqual(await after.services.mesh.scan().toArray(), entries)
      await until(
        async () => (await a.status()).peers.find(({ name }) => name === 'after').keys > 0
      )
      assert.notEqual((await a.status()).peers.find(({ name }) => name === 'before')?.state, 'up')
      assert.deepEqual(await a.scan().toArray(), entries)
    })
  })
})

describe('closing', () => {
  const { dir } = scope()

  it('leaves no timer or socket, though a member is gone', async () => {
    const script = `
      import { connect, createPeer } from '${new URL('../../dist/index.js', import.meta.url)}'
      const first = await createPeer({ dir: process.argv[1] })
      const second = await createPeer({ join: first.invite })
      const client = await connect(first.invite)
      await client.put('k', 'v')
      await first.close()
      await client.put('k', 'w', { timeout: 200 }).catch(() => {})
      await Promise.all([client.close(), second.close()])
      // A handle that has been closed is listed until the loop has turned.
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate)
      console.log(JSON.stringify(process.getActiveResourcesInfo().filter(name => /Timeout|TCP|UDP/.test(name))))`
    const { stdout } = await promisify(execFile)(
      process.execPath,
      ['--input-type=module', '-e', script, dir()],
      { timeout: 50_000 }
    )
    assert.deepEqual(JSON.parse(stdout), [])
  })
})

describe('the examples', () => {
  const { dir } = scope()
  const run = async (name, ...args) =>
    (
      await promisify(execFile)(
        process.execPath,
        [fileURLToPath(new URL(`../../examples/${name}.js`, import.meta.url)), ...args],
        { timeout: 50_000 }
      )
    ).stdout

  it('hello writes, reads and exits by itself', async () => {
    const path = dir()
    assert.equal(
      await run('hello', path),
      'city/NO/Bergen 213585\ncity/NO/Oslo 580000\nThis was run 1.\n'
    )
    assert.match(await run('hello', path), /run 2/)
  })

  it('embedded serves another protocol beside the mesh, and exits by itself', async () => {
    assert.equal(await run('embedded'), 'alice says: Hello from the mesh\n')
  })
})
