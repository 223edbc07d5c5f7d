import assert from 'node:assert/strict'
import { mock } from 'node:test'
import { Uplink } from '../../../dist/platform/net/flow-control/uplink.js'
import { toFrame } from '../../../dist/platform/net/stream/frames.js'
import { CHANNEL_WINDOW_BYTES, WINDOW_BYTES, QUEUE_MS } from '../../../dist/platform/net/limits.js'
import { RemoteChannel } from '../../../dist/platform/net/stream/remote-channel.js'
import { SendQueue } from '../../../dist/platform/net/flow-control/send-queue.js'

/** One end of a stream, whose frames wait in `written` until they are carried to the other. */
function bareEnd() {
  const written = []
  const listener = {}
  const stream = {
    writable: true,
    congested: false,
    send: parts => written.push(toFrame(parts).subarray(4)),
    listen: (_, given) => Object.assign(listener, given)
  }
  return { written, listener, stream }
}

function channelEnd() {
  const { written, listener, stream } = bareEnd()
  const admitted = { stream, id: 'member', connection: { remotePeer: 'peer' } }
  return { written, listener, channel: new RemoteChannel(admitted, new Uplink()) }
}

function end(uplink = new Uplink(), maxFrameBytes = 2 ** 26) {
  const { written, listener, stream } = bareEnd()
  const received = []
  const queue = new SendQueue(({ frame }) => [frame])
  const pacer = queue.pacerOn(stream, uplink)
  pacer.listen(maxFrameBytes, { frame: frame => received.push(frame), end() {} })
  const send = bytes => {
    const frame = new Uint8Array(Buffer.alloc(bytes, '92939495969798', 'hex'))
    queue.add({ bytes, frame })
    queue.send(pacer)
    return frame
  }
  return { written, received, send, listener }
}

const carry = (from, to) => from.written.splice(0).forEach(frame => to.listener.frame(frame))
const bytesOf = ({ written }) => written.reduce((sum, frame) => sum + frame.length, 0)

describe('the pacer of a stream', () => {
  it('let a small message overtake a large one, which arrives whole', () => {
    const [near, far] = [end(), end()]
    const [large, small] = [near.send(2 ** 20), near.send(100)]
    assert.ok(bytesOf(near) < 1.1 * WINDOW_BYTES.first)
    while (near.written.length > 0) {
      carry(near, far)
      carry(far, near)
    }
    assert.deepEqual(
      far.received.map(frame => Uint8Array.from(frame)),
      [small, large]
    )
  })

  it('share the room of one link with other streams, and give it up when theirs ends', () => {
    const uplink = new Uplink()
    const [first, second] = [end(uplink), end(uplink)]
    first.send(2 ** 20)
    second.send(2 ** 20)
    assert.equal(bytesOf(second), 0)
    first.listener.end()
    assert.ok(bytesOf(second) > 0)
  })

  it('refuse slices that are tiny, or add up to more than a frame', () => {
    assert.throws(() => end().listener.frame(Uint8Array.of(0, 1)), /Malformed slices/)
    const { listener } = end(undefined, 10_000)
    listener.frame(new Uint8Array(8000))
    assert.throws(() => listener.frame(new Uint8Array(8000)), /Malformed slices/)
  })

  it('refuse marks, and answers to them, for which there is no reason', () => {
    assert.throws(() => end().listener.frame(Uint8Array.of(2)), /follows nothing/)
    assert.throws(() => end().listener.frame(Uint8Array.of(3, 0, 0, 0, 1)), /no mark/)
  })
})

describe('the pacer of a stream, in virtual time', () => {
  const THIN_BYTES_PER_MS = 250
  let nowMs
  beforeEach(() => {
    nowMs = 0
    mock.method(performance, 'now', () => nowMs)
  })
  afterEach(() => mock.restoreAll())

  /** Carries what `from` writes to `to`. Call `tick` each millisecond. */
  function link(from, to, delayMs, bytesPerMs) {
    const onTheWay = []
    let freeAtMs = 0
    return {
      bytesPerMs,
      carriedBytes: 0,
      get queueMs() {
        return Math.max(0, freeAtMs - nowMs)
      },
      tick() {
        for (const frame of from.written.splice(0)) {
          freeAtMs = nowMs + this.queueMs + frame.length / this.bytesPerMs
          onTheWay.push({ frame, atMs: freeAtMs + delayMs })
        }
        while (onTheWay[0]?.atMs <= nowMs) {
          const { frame } = onTheWay.shift()
          this.carriedBytes += frame.length
          to.listener.frame(frame)
        }
      }
    }
  }

  function path(roundTripMs, bytesPerMs, makeEnd = end) {
    const [near, far] = [makeEnd(), makeEnd()]
    const out = link(near, far, roundTripMs / 2, bytesPerMs)
    const back = link(far, near, roundTripMs / 2, Infinity)
    /** Returns the longest queue on the way out. */
    const run = ms => {
      let longestMs = 0
      for (const endMs = nowMs + ms; nowMs < endMs; nowMs++) {
        for (const each of [out, back]) each.tick()
        longestMs = Math.max(longestMs, out.queueMs)
      }
      return longestMs
    }
    return { near, far, out, run }
  }

  for (const roundTripMs of [2, 40, 300]) {
    it(`fill a thin link with round trips of ${roundTripMs} ms, and queue little`, () => {
      const { near, out, run } = path(roundTripMs, THIN_BYTES_PER_MS)
      near.send(2 ** 21)
      run(3000)
      const before = out.carriedBytes
      const queueMs = run(4000)
      const use = (out.carriedBytes - before) / (4000 * THIN_BYTES_PER_MS)
      assert.ok(queueMs < 3 * QUEUE_MS && use > 0.9, `${queueMs} ms, ${use} of the link`)
    })
  }

  for (const [roundTripMs, bytesPerMs] of [
    [100, 2500],
    [100, 40_000],
    [300, 2500],
    [300, 12_500]
  ]) {
    it(`fill a link of ${bytesPerMs / 1000} MB/s within four round trips of ${roundTripMs} ms`, () => {
      const { near, out, run } = path(roundTripMs, bytesPerMs)
      near.send(8 * roundTripMs * bytesPerMs)
      const firstQueueMs = run(4 * roundTripMs)
      const before = out.carriedBytes
      const queueMs = Math.max(firstQueueMs, run(4 * roundTripMs))
      const use = (out.carriedBytes - before) / (4 * roundTripMs * bytesPerMs)
      assert.ok(queueMs < roundTripMs + QUEUE_MS && use > 0.9, `${queueMs} ms, ${use} of the link`)
    })
  }

  it('keep a channel from queueing on a thin link, in order and though nobody reads', async () => {
    const { near, far, run } = path(40, THIN_BYTES_PER_MS, channelEnd)
    const messages = ['x'.repeat(2 ** 20), 'small', 'y'.repeat(100_000), 0]
    const sending = Promise.all([...messages.map(near.channel.send), near.channel.close()])
    run(1000)
    assert.ok(run(5000) < 3 * QUEUE_MS)
    await sending
    const read = []
    for await (const message of far.channel) read.push(message)
    assert.deepEqual(read, messages)
  })

  it('refuse a channel that sends past its window, or claims to have read more than it got', () => {
    const { listener } = channelEnd()
    const message = new Uint8Array(CHANNEL_WINDOW_BYTES).fill(4)
    listener.frame(message)
    assert.throws(() => listener.frame(message), /out of turn/)
    assert.throws(() => listener.frame(Uint8Array.of(6)), /out of turn/)
  })

  it('do not flood a link that was quick before a pause', () => {
    const { near, far, out, run } = path(2, 100_000)
    near.send(2 ** 20)
    run(500)
    assert.equal(far.received.length, 1)
    out.bytesPerMs = THIN_BYTES_PER_MS
    near.send(2 ** 20)
    assert.ok(run(1000) < (1.3 * WINDOW_BYTES.first) / THIN_BYTES_PER_MS)
  })
})
