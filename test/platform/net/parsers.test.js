import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import fc from 'fast-check'
import { pack } from '../../../dist/model/keys/packed.js'
import { parseRequest } from '../../../dist/model/protocol/messages.js'
import { serviceTag } from '../../../dist/platform/net/peer-discovery/mdns.js'
import {
  packEnvelope,
  unpackEnvelopes
} from '../../../dist/platform/net/request-response/envelope.js'
import { FrameReader, toFrame } from '../../../dist/platform/net/stream/frames.js'
import { formatInvite, newCredentials, parseInvite } from '../../../dist/platform/net/invite.js'

describe('an invite', () => {
  const seeds = [
    {
      peerId: '12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA',
      addresses: ['/ip4/192.0.2.1/tcp/4001', '/ip6/::1/tcp/9', '/dns4/db.example/tcp/1']
    }
  ]
  const invite = { ...newCredentials(), lan: true, seeds }
  const text = formatInvite(invite)

  it('reads back, also when wrapped over lines', () => {
    assert.match(text, /^rangemesh1_[\w-]+$/)
    assert.deepEqual(parseInvite(` ${text.slice(0, 70)}\r\n${text.slice(70)}\n`), invite)
  })

  it('is refused, and not quoted, when cut short or mistyped anywhere', () => {
    for (let at = 0; at < text.length; at++) {
      for (const wrong of [
        text.slice(0, at),
        text.slice(0, at) + (text[at] === 'A' ? 'B' : 'A') + text.slice(at + 1),
        text.slice(0, at) + '!' + text.slice(at)
      ]) {
        assert.throws(
          () => parseInvite(wrong),
          error =>
            error.code === 'INVALID_ARGUMENT' &&
            /invite/.test(error.message) &&
            !error.message.includes(text.slice(12, 24))
        )
      }
    }
    assert.throws(() => parseInvite(undefined), { code: 'INVALID_ARGUMENT' })
  })

  it('is INCOMPATIBLE when of a newer format', () => {
    assert.throws(() => parseInvite(text.replace('1_', '3_')), { code: 'INCOMPATIBLE' })
  })

  it('gives a clean error for random bytes, even under a good checksum', () => {
    fc.assert(
      fc.property(fc.uint8Array({ maxLength: 120, size: 'max' }), body => {
        const checksum = createHash('sha256')
          .update('rangemesh1_')
          .update(body)
          .digest()
          .subarray(0, 4)
        assert.throws(() => parseInvite('rangemesh1_' + Buffer.from(body).toString('base64url')), {
          code: 'INVALID_ARGUMENT'
        })
        let parsed
        try {
          parsed = parseInvite(
            'rangemesh1_' + Buffer.concat([body, checksum]).toString('base64url')
          )
        } catch (error) {
          return assert.equal(error.code, 'INVALID_ARGUMENT')
        }
        assert.equal(parsed.secret.length, 32)
      }),
      { numRuns: 2000 }
    )
  })

  it('gives each mesh an mDNS tag of its own, which does not show its id', () => {
    assert.notEqual(serviceTag(invite.meshId), serviceTag(newCredentials().meshId))
    assert.ok(!serviceTag(invite.meshId).includes(invite.meshId.toString('hex', 0, 4)))
  })
})

describe('frames', () => {
  it('come out whole however the bytes are cut, and a truncated one never does', () => {
    fc.assert(
      fc.property(
        fc.array(fc.uint8Array({ maxLength: 30 })),
        fc.infiniteStream(fc.integer({ min: 1, max: 50 })),
        (bodies, sizes) => {
          const bytes = Buffer.concat([
            ...bodies.map(body => toFrame([body])),
            toFrame([Buffer.from('cut')]).subarray(0, -1)
          ])
          const reader = new FrameReader(30)
          const frames = []
          for (let at = 0; at < bytes.length;) {
            reader.push(bytes.subarray(at, (at += sizes.next().value)))
            for (let frame; (frame = reader.next()) !== undefined;)
              frames.push(Uint8Array.from(frame))
          }
          assert.deepEqual(frames, bodies)
        }
      )
    )
  })

  it('carry strings of any bytes and length, and any text, wherever they lie', () => {
    const bytes = fc
      .uint8Array({ maxLength: 5000, size: 'max' })
      .map(array => Buffer.from(array).toString('latin1'))
    const string = fc.oneof(
      bytes,
      bytes.map(text => text + '\u0100')
    )
    const message = fc.record({
      keys: string,
      batch: fc.option(fc.record({ seq: fc.nat(), values: string })),
      reads: fc.array(fc.record({ low: string }), { maxLength: 3 })
    })
    fc.assert(
      fc.property(fc.array(message, { minLength: 1, maxLength: 4 }), all => {
        const messages = structuredClone(all).map((message, i) => [i, message])
        const sent = structuredClone(messages)
        assert.deepEqual(
          unpackEnvelopes(toFrame(sent.flatMap(envelope => packEnvelope(...envelope))).subarray(4)),
          messages
        )
        assert.deepEqual(sent, messages)
      })
    )
  })

  it('send long bytes as they are, and are refused if those do not add up', () => {
    const frame = toFrame(packEnvelope(1, { keys: '\xff'.repeat(9000) })).subarray(4)
    assert.ok(frame.length < 9050)
    for (const length of [8999, 9001]) {
      frame.writeUInt32BE(length, frame.indexOf(0xc4) + 2)
      assert.throws(() => unpackEnvelopes(frame), /Malformed envelope/)
    }
  })

  it('are packed in a small buffer again after a huge one', () => {
    packEnvelope(1, { keys: '\u0100'.repeat(10e6) })
    assert.ok(packEnvelope(2, { keys: 'k' })[0].buffer.byteLength < 1e6)
  })

  it('are refused by their length alone when oversized', () => {
    const reader = new FrameReader(100)
    reader.push(Buffer.of(0, 0, 0, 101))
    assert.throws(() => reader.next(), /over the limit/)
  })

  it('give an error for truncated or random contents, and allocate nothing for lengths that they merely claim', () => {
    const sound = Buffer.concat(packEnvelope(7, { type: 'get', keys: pack(['a', 'b']), waitMs: 5 }))
    const parse = frame => unpackEnvelopes(frame).map(([, message]) => parseRequest(message))
    for (let length = 0; length < sound.length; length++)
      assert.throws(() => parse(sound.subarray(0, length)), Error)
    // An array, a map, a string, a binary and an extension, each claiming gigabytes.
    const boasts = fc
      .constantFrom(0xdd, 0xdf, 0xdb, 0xc6, 0xc9)
      .map(type => Buffer.of(0x92, 1, type, 0x7f, 0xff, 0xff, 0xff))
    fc.assert(
      fc.property(
        fc.oneof(boasts, fc.constant(Buffer.of())),
        fc.uint8Array({ maxLength: 60 }),
        (start, noise) => {
          assert.throws(() => parse(Buffer.concat([start, noise])), Error)
        }
      ),
      { numRuns: 3000 }
    )
    assert.throws(() => parse(Buffer.alloc(100_000, 0x91)), Error)
    assert.deepEqual(parse(sound)[0].keys, pack(['a', 'b']))
  })
})
