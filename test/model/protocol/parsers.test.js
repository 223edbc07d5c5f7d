import assert from 'node:assert/strict'
import fc from 'fast-check'
import { parseRecord } from '../../../dist/core/peer/records.js'
import { countValues, pack, unpackValues } from '../../../dist/model/keys/packed.js'
import { LayoutShape } from '../../../dist/model/layout/layout.js'
import { parseReply, parseRequest } from '../../../dist/model/protocol/messages.js'
import { simulate } from '../../simulation/mesh.js'
import { filled } from '../../simulation/stories.js'

/** Fields that earlier releases do not send. */
const OPTIONAL = [
  'write.divisible',
  'prepare.passable',
  'chunk.bytes',
  'offer.batch',
  'shift.firm',
  'shift.mix',
  'place.zone',
  'survey.asks'
]
const seeded = { seed: 20261221, numRuns: 500 }
const bytes = fc.uint8Array({ maxLength: 1500 }).map(array => String.fromCharCode(...array))

describe('packed lists', () => {
  it('give back what was packed', () => {
    fc.assert(
      fc.property(fc.array(fc.option(bytes)), items =>
        assert.deepEqual(unpackValues(pack(items)), items)
      ),
      seeded
    )
  })

  it('never hold more than their length, whatever the bytes', () => {
    fc.assert(
      fc.property(fc.oneof(bytes, fc.stringMatching(/^[#-B\]-|]{0,12}$/)), packed => {
        if (countValues(packed) < 0) assert.throws(() => unpackValues(packed), RangeError)
        else assert.ok(pack(unpackValues(packed)).length <= packed.length)
      }),
      seeded
    )
  })
})

describe('messages and stored records', () => {
  const requests = new Map()
  let layout

  before(() =>
    simulate(async mesh => {
      mesh.wire.onMessage = ({ request }) => {
        requests.set(request.type, request)
      }
      const db = await filled(mesh, 4, 50)
      await db.batch([
        { type: 'put', key: 'a', value: '' },
        { type: 'delete', key: 'z' }
      ])
      layout = mesh.machines[0].disk.records.get('layout')
    })
  )

  it('refuses a request that lacks any field that it must have', () => {
    assert.ok(requests.size > 15)
    for (const request of requests.values()) {
      assert.equal(parseRequest(request), request)
      const isOptional = field => OPTIONAL.includes(`${request.type}.${field}`)
      const required = Object.keys(request).filter(field => !isOptional(field))
      for (const field of required)
        assert.throws(
          () => parseRequest({ ...request, [field]: undefined }),
          TypeError,
          `${request.type} without ${field}`
        )
    }
  })

  it('refuses writes with more keys than values', () => {
    assert.throws(
      () => parseRequest({ ...requests.get('write'), keys: pack(['a', 'b']), values: pack(['a']) }),
      TypeError
    )
  })

  it('refuses random values, and replies of another request', () => {
    fc.assert(
      fc.property(
        fc.constantFrom('get', 'write', 'replicate', 'constructor', '__proto__'),
        fc.object(),
        (type, fields) => {
          assert.throws(() => parseRequest({ ...fields, type }), TypeError)
        }
      ),
      seeded
    )
    assert.throws(() => parseReply('get', { type: 'done' }), TypeError)
  })

  it('calls a truncated or random record CORRUPT', () => {
    assert.equal(parseRecord(LayoutShape, 'layout', layout).members.length, 4)
    fc.assert(
      fc.property(
        fc.oneof(
          fc.nat(layout.length - 1).map(length => layout.slice(0, length)),
          bytes.map(text => `1{${text}`),
          bytes.map(text => `x${text}`)
        ),
        text => {
          assert.throws(() => parseRecord(LayoutShape, 'layout', text), { code: 'CORRUPT' })
        }
      ),
      seeded
    )
  })

  it('calls a record of a newer format INCOMPATIBLE', () => {
    assert.throws(() => parseRecord(LayoutShape, 'layout', `2${layout.slice(1)}`), {
      code: 'INCOMPATIBLE'
    })
  })
})
