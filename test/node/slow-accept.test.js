import assert from 'node:assert/strict'
import { once } from 'node:events'
import { connect as connectSocket, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { connect, createPeer } from 'rangemesh'
import { DIAL_TIMEOUT_MS } from '../../dist/platform/net/limits.js'
import { scope } from '../support/edge.js'

describe('a peer that is slow to take its callers', () => {
  const { closing, defer } = scope()

  it('is waited for, and not called again', async () => {
    const sockets = []
    const queue = createServer(async socket => {
      sockets.push(socket.on('error', () => {}))
      await sleep(DIAL_TIMEOUT_MS + 1500)
      socket.pipe(connectSocket(port, '127.0.0.1').on('error', () => {})).pipe(socket)
    })
    const spare = createServer()
    for (const server of [queue, spare]) await once(server.listen(0, '127.0.0.1'), 'listening')
    const { port } = spare.address()
    await once(spare.close(), 'close')
    defer(() => queue.close() && sockets.forEach(socket => socket.destroy()))
    const [listen, announce] = [port, queue.address().port].map(it => `/ip4/127.0.0.1/tcp/${it}`)
    const peer = await closing(createPeer({ listen, announce }))
    await closing(connect(peer.invite, { timeout: 15_000 }))
    assert.equal(sockets.length, 1)
  })
})
