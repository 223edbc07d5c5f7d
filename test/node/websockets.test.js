import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect as connectSocket, createServer } from 'node:net'
import { webSockets } from '@libp2p/websockets'
import { createPeer, rangemesh } from 'rangemesh'
import { connect, rangemeshClient } from 'rangemesh/client'
import { tables } from 'rangemesh/tables'
import { WebSocket } from 'ws'
import { someOf } from '../../dist/platform/net/addresses.js'
import { apps } from '../support/apps.js'
import { scope } from '../support/edge.js'

const WS = '/ip4/127.0.0.1/tcp/0/ws'
const portOf = peer => Number(peer.addresses[0].split('/')[4])

describe('WebSockets', () => {
  const { closing, defer, dir } = scope()
  const startApp = apps(defer)

  it('carry a mesh and its clients, on the same port after a restart', async () => {
    const path = dir()
    const first = await closing(createPeer({ dir: path, listen: WS }))
    await closing(createPeer({ dir: dir(), join: first.invite, listen: WS }))
    const client = await closing(connect(first.invite))
    const keys = [...'abcdefgh']
    const value = 'x'.repeat(1_000_000)
    await Promise.all(keys.map(key => client.put(key, value)))
    const { addresses } = first
    await first.close()
    assert.deepEqual((await closing(createPeer({ dir: path }))).addresses, addresses)
    assert.ok((await client.getMany(keys)).every(found => found === value))
  })

  it("talk to libp2p's own transport, both ways", async () => {
    if (globalThis.WebSocket === undefined) {
      globalThis.WebSocket = WebSocket
      defer(() => delete globalThis.WebSocket)
    }
    const transports = [webSockets()]
    const app = await startApp(rangemesh(), { transports, addresses: { listen: [WS] } })
    const client = await closing(connect(app.services.mesh.invite))
    await client.put('k', 'v')
    assert.equal(await app.services.mesh.get('k'), 'v')

    const { invite } = await closing(createPeer({ listen: WS }))
    const { mesh } = (await startApp(rangemeshClient({ invite }), { transports, addresses: {} }))
      .services
    const table = await tables(mesh).create('t', { grid: { n: 1 } })
    await table.insert([{ n: 1 }])
    assert.deepEqual(await table.select({}).toArray(), [{ n: 1 }])
  })

  it('outlive a malformed frame, a plain request and a caller that says nothing', async () => {
    const peer = await closing(createPeer({ listen: WS }))
    const silent = connectSocket(portOf(peer), '127.0.0.1').on('error', () => {})
    const socket = new WebSocket(`ws://127.0.0.1:${portOf(peer)}`)
    await once(socket, 'open')
    socket.send('A caller must mask its frames', { mask: false })
    await once(socket, 'close')
    assert.equal((await fetch(`http://127.0.0.1:${portOf(peer)}`)).status, 426)
    await (await closing(connect(peer.invite))).put('k', 'v')
    await Promise.all([once(silent, 'close'), peer.close()])
  })

  it('keep their place in an invite, however many other addresses there are', () => {
    const plain = [1, 2, 3].map(host => `/ip4/10.0.0.${host}/tcp/1`)
    const sockets = ['/ip4/10.0.0.1/tcp/2/ws', '/dns4/db.example/tcp/443/tls/ws']
    assert.deepEqual(someOf([...plain, ...sockets], 3), [plain[0], ...sockets])
  })

  it('leave TLS to a proxy, and say so', async () => {
    await assert.rejects(createPeer({ listen: '/ip4/127.0.0.1/tcp/0/tls/ws' }), {
      code: 'INVALID_ARGUMENT',
      message: /TLS proxy/
    })
  })
})

describe('announce', () => {
  const { closing, defer, dir } = scope()

  it('sends others to a forwarded port, and is remembered with where the peer listens', async () => {
    const path = dir()
    const before = await closing(createPeer({ dir: path }))
    const port = portOf(before)
    await before.close()
    let forwarded = 0
    const forwarder = createServer(near => {
      forwarded++
      const far = connectSocket(port, '127.0.0.1').on('error', () => near.destroy())
      near
        .on('error', () => far.destroy())
        .pipe(far)
        .pipe(near)
    }).listen(0, '127.0.0.1')
    await once(forwarder, 'listening')
    defer(() => forwarder.close())
    const announce = `/ip4/127.0.0.1/tcp/${forwarder.address().port}`
    await (await createPeer({ dir: path, announce })).close()

    const peer = await closing(createPeer({ dir: path }))
    const { peers } = await (await closing(connect(peer.invite))).settled()
    assert.deepEqual([peer.addresses, peers[0].addresses, forwarded], [[announce], [announce], 1])
    await peer.close()
    const listen = `/ip4/127.0.0.1/tcp/${port}`
    assert.deepEqual((await closing(createPeer({ dir: path, listen }))).addresses, [listen])
  })

  it('refuses what nobody could dial', async () => {
    for (const announce of ['/ip4/0.0.0.0/tcp/1', '/ip4/10.0.0.1/tcp/0', '/ip4/10.0.0.1', 'db:1']) {
      await assert.rejects(createPeer({ announce }), { message: /"announce" must be/ })
    }
  })
})
