// What we do to the internals of libraries, with those as installed and with others.
import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { noise } from '@libp2p/noise'
import { yamux } from '@libp2p/yamux'
import { tcp } from '@libp2p/tcp'
import { createLibp2p } from 'libp2p'
import {
  withLazyWindowUpdates,
  withWholeMessages
} from '../../../dist/platform/net/host/coalesce-writes.js'
import { startOwnNode, stopAddressTimer } from '../../../dist/platform/net/host/own-node.js'
import { FramedStream } from '../../../dist/platform/net/stream/framed-stream.js'
import { scope } from '../../support/edge.js'

const ROUND_TRIPS = 50

function lockSend(stream) {
  Object.defineProperty(stream, 'send', { value: stream.send, writable: false })
}

describe('the internals of libraries', () => {
  const { defer } = scope()

  it('are those of exact versions', () => {
    const { dependencies } = JSON.parse(
      readFileSync(new URL('../../../package.json', import.meta.url))
    )
    for (const name of ['@libp2p/noise', '@libp2p/yamux', 'libp2p']) {
      assert.match(dependencies[name], /^\d+\.\d+\.\d+$/)
    }
  })

  /**
   * `alter` changes the socket's stream before our wrappers see it, and Noise's after it is made.
   */
  async function startNode(alter) {
    const seen = { writes: 0, decoder: undefined }
    const encrypter = components => {
      const inner = noise()(components)
      const eachWay = wrap => {
        for (const name of ['secureInbound', 'secureOutbound'])
          inner[name] = wrap(inner[name].bind(inner))
      }
      eachWay(secure => async (...args) => {
        const secured = await secure(...args)
        alter.secured?.(secured.connection)
        seen.decoder = secured.connection.decoder
        return secured
      })
      withWholeMessages(inner)
      eachWay(secure => (connection, options) => {
        const write = connection.socket.write.bind(connection.socket)
        connection.socket.write = bytes => {
          seen.writes++
          return write(bytes)
        }
        alter.plain?.(connection)
        return secure(connection, options)
      })
      return inner
    }
    const node = await createLibp2p({
      addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
      transports: [tcp()],
      connectionEncrypters: [encrypter],
      streamMuxers: [() => withLazyWindowUpdates(yamux()())],
      connectionMonitor: { enabled: false }
    })
    defer(() => node.stop())
    return { node, seen }
  }

  /** Echoes small messages and one that is larger than the window. */
  async function echo(alter = {}) {
    const [near, far] = await Promise.all([startNode(alter), startNode(alter)])
    await far.node.handle('/echo/1', stream => {
      const framed = new FramedStream(stream)
      framed.listen(Infinity, { frame: frame => framed.send([frame]), end() {} })
    })
    const framed = new FramedStream(
      await near.node.dialProtocol(far.node.getMultiaddrs(), '/echo/1')
    )
    async function roundTrip(bytes) {
      const message = randomBytes(bytes)
      framed.send([message])
      assert.ok(message.equals(await framed.read(Infinity)))
    }
    await roundTrip(1_000_000)
    near.seen.writes = 0
    for (let i = 0; i < ROUND_TRIPS; i++) await roundTrip(100)
    await framed.close()
    const { writes, decoder } = near.seen
    return { writesEach: Math.floor(writes / ROUND_TRIPS), decoder }
  }

  it('as installed, let a message take one write and no exception', async () => {
    const { writesEach, decoder } = await echo()
    assert.equal(writesEach, 1)
    assert.equal(decoder.lengthDecoder(new Uint8Array()), 0)
  })

  it('still carry messages when nothing can be replaced', async () => {
    const secured = stream => {
      lockSend(stream)
      Object.freeze(stream.decoder)
    }
    const { writesEach, decoder } = await echo({ plain: lockSend, secured })
    assert.ok(writesEach >= 4)
    assert.throws(() => decoder.lengthDecoder(new Uint8Array()), RangeError)
  })

  it('still carry messages when Noise reads its lengths from plain bytes', async () => {
    await echo({
      secured({ decoder }) {
        let readLength = decoder.lengthDecoder
        Object.defineProperty(decoder, 'lengthDecoder', {
          get: () =>
            (
              read => data =>
                read(data.subarray(0, Math.min(2, data.byteLength)))
            )(readLength),
          set: read => {
            readLength = read
          }
        })
      }
    })
  })

  it('are left alone when the decoder is missing, or would not wait if told 0', async () => {
    const lengthDecoder = () => 1
    class Spinning {
      constructor(init) {
        Object.assign(this, init)
      }
      decode(data) {
        for (;;) this.lengthDecoder(data)
      }
    }
    class Eager extends Spinning {
      decode(data) {
        return [data]
      }
    }
    const odd = [{ lengthDecoder }, new Spinning({ lengthDecoder }), new Eager({ lengthDecoder })]
    for (const decoder of [undefined, null, 'text', ...odd]) {
      const secure = async () => ({ connection: { decoder } })
      await withWholeMessages({ secureInbound: secure, secureOutbound: secure }).secureOutbound({
        send() {}
      })
    }
    assert.ok(odd.every(decoder => decoder.lengthDecoder === lengthDecoder))
  })

  it('give each stream its room in few updates, and keep back only a little', () => {
    const sent = []
    const connection = { send: data => sent.push(Buffer.from(data)) > 0 }
    const muxer = withLazyWindowUpdates({ protocol: '/yamux/1.0.0', createStreamMuxer() {} })
    muxer.createStreamMuxer(connection)
    const owed = new Map()
    const owe = (stream, bytes) => owed.set(stream, (owed.get(stream) ?? 0) + bytes)
    let updates = 0
    for (let i = 0; i < 5000; i++) {
      const [stream, bytes] = [i % 10 === 0 ? i : 1 + (i % 3), i % 300]
      const update = Buffer.from([0, 1, 0, 0, ...new Array(8).fill(0)])
      update.writeUInt32BE(stream, 4)
      update.writeUInt32BE(bytes, 8)
      connection.send(update)
      owe(stream, bytes)
      for (const frames of sent.splice(0)) {
        for (let at = 0; at < frames.length; at += 12, updates++) {
          assert.equal(frames.readUInt32BE(at), 0x00010000)
          owe(frames.readUInt32BE(at + 4), -frames.readUInt32BE(at + 8))
        }
        assert.deepEqual(new Set(owed.values()), new Set([0]))
      }
      assert.ok([...owed.values()].reduce((a, b) => a + b) < 64 * 1024)
    }
    assert.ok(updates < 600, `${updates} updates`)
  })

  it('are left alone in a muxer with another frame format', () => {
    const createStreamMuxer = () => {}
    const muxer = withLazyWindowUpdates({ protocol: '/yamux/2.0.0', createStreamMuxer })
    assert.equal(muxer.createStreamMuxer, createStreamMuxer)
  })

  it("give up libp2p's address timer if it is where it was, and do no harm if not", async () => {
    const node = await startOwnNode()
    defer(node.stop)
    assert.equal(typeof node.host.addressManager._updatePeerStoreAddresses.stop, 'function')
    for (const debounced of [undefined, null, () => {}, { stop: true }]) {
      stopAddressTimer({ _updatePeerStoreAddresses: debounced })
    }
  })
})
