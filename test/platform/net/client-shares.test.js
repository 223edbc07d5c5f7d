import assert from 'node:assert/strict'
import { ClientShares } from '../../../dist/platform/net/connection-manager/client-shares.js'
import { markOwn } from '../../../dist/platform/net/host/host.js'

const MiB = 2 ** 20

describe("the clients' shares of the network", () => {
  let shares, ended
  beforeEach(() => {
    const host = {}
    markOwn(host)
    ended = new Set()
    shares = new ClientShares(host, { connections: 8, streams: 32, bytes: 256 * MiB })
    shares.grants = { hasEnded: grant => ended.has(grant) }
  })
  afterEach(() => shares.close())

  const connect = remotePeer => ({
    remotePeer,
    status: 'open',
    streams: [],
    async close() {
      this.status = 'closed'
    }
  })

  /** A stream that was refused has no seat. */
  function open(connection, grant, bufferedBytes = 0) {
    const stream = { bufferedBytes, isClosed: false, abort: () => (stream.isClosed = true) }
    try {
      stream.seat = shares.add(stream, connection, grant)
    } catch (error) {
      assert.match(error.message, /all the connections or streams/)
    }
    return stream
  }

  const many = (length, make) => Array.from({ length }, (_, i) => make(i))
  const countOpen = streams => streams.filter(({ isClosed }) => !isClosed).length

  it('are one for all bearers of an invite, and one for each full client', () => {
    const bearers = many(12, i => connect(`bearer ${i}`))
    assert.equal(countOpen(bearers.map(bearer => open(bearer, 'grant'))), 4)
    assert.equal(bearers.filter(({ status }) => status === 'closed').length, 8)
    assert.equal(countOpen(many(32, i => open(bearers[i % 4], 'grant'))), 12)
    const full = connect('full')
    assert.equal(countOpen(many(32, () => open(full))), 8)
    assert.equal(countOpen([open(connect('next')), open(connect('guest'), 'other')]), 2)
  })

  it('are all given back when the invite ends', () => {
    const bearer = connect('bearer')
    const streams = many(16, () => open(bearer, 'grant', 8 * MiB))
    shares.sweep()
    assert.equal(countOpen(streams), 16)
    ended.add('grant')
    shares.sweep()
    assert.deepEqual([countOpen(streams), bearer.status], [0, 'closed'])
    const full = connect('full')
    const next = many(32, () => open(full, undefined, 8 * MiB))
    shares.sweep()
    assert.equal(countOpen(next), 16)
  })

  it('end the fullest streams of whoever grows past them, and of nobody else', () => {
    const [first, second, third] = ['first', 'second', 'third'].map(connect)
    const earlier = open(first, 'grant', 128 * MiB)
    shares.sweep()
    const later = [20, 50, 30].map(size => open(second, undefined, size * MiB))
    const small = open(third, undefined, MiB)
    shares.sweep()
    assert.deepEqual(
      [earlier, ...later, small].map(({ isClosed }) => isClosed),
      [false, false, true, false, false]
    )
    assert.deepEqual([earlier.seat.mayBuffer(MiB), small.seat.mayBuffer(MiB)], [false, true])
  })
})
