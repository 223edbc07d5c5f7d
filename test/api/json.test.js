import assert from 'node:assert/strict'
import { runInNewContext } from 'node:vm'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { sharedMesh } from '../support/shared-mesh.js'

class Cache extends Map {
  most = 10
}

class Bag {
  #items = [1];

  *[Symbol.iterator]() {
    yield* this.#items
  }
}

class Money {
  #cents = 5

  get cents() {
    return this.#cents
  }
}

const LOST = [
  new Map([[1, 2]]),
  new Map(),
  new Set([1]),
  new WeakMap(),
  runInNewContext('new Set([1])'),
  new Cache([[1, 2]]),
  new Bag(),
  [1].values(),
  (async function* () {})(),
  Promise.resolve(1),
  /a/,
  new Error('lost'),
  Object.assign(new Error('lost'), { code: 'KEPT' }),
  new Money(),
  Object(NaN),
  Symbol('lost'),
  () => 1,
  new ArrayBuffer(1),
  new DataView(new ArrayBuffer(1)),
  new Blob(['a']),
  new URLSearchParams('a=1'),
  NaN,
  -Infinity,
  new Date(NaN),
  runInNewContext('new Date(NaN)'),
  { toJSON: async () => 1 }
]
const REFUSED = { code: 'INVALID_ARGUMENT' }

describe('JSON values', () => {
  const mesh = sharedMesh(1)
  const open = name => mesh.client.space(name, { values: 'json' })

  it('are refused if they would be lost, by every way of writing', async () => {
    const db = open('lost')
    for (const value of [...LOST, db.scan()]) {
      await assert.rejects(db.put('k', value), REFUSED)
      await assert.rejects(db.batch([{ type: 'put', key: 'k', value }]), REFUSED)
      await assert.rejects(db.load([{ key: 'k', value }]), REFUSED)
      await assert.rejects(
        db.transaction(tx => tx.put('k', value)),
        REFUSED
      )
    }
    assert.equal(await db.count(), 0)
    await assert.rejects(db.put('k', Promise.resolve(1)), /Promise.*Await it/)
  })

  it('are refused with the path of whatever would be lost inside them', async () => {
    const db = open('inside')
    const cycle = { list: [] }
    cycle.list.push(cycle)
    const cases = [
      ...[...LOST, 1n].flatMap(lost => [
        [{ kept: 1, inner: lost }, 'value.inner'],
        [[0, { 'two words': [lost] }], 'value[1]["two words"][0]'],
        [{ made: { toJSON: () => ({ lost }) } }, 'value.made.lost']
      ]),
      [[1, undefined], 'value[1]'],
      [{ holes: Array(2) }, 'value.holes[0]'],
      [{ floats: Float64Array.of(1, NaN) }, 'value.floats["1"]'],
      [cycle, 'value.list[0]']
    ]
    for (const [value, path] of cases) {
      await assert.rejects(db.put('k', value), ({ code, message }) => {
        assert.ok(message.includes(`: ${path} is `), message)
        return code === 'INVALID_ARGUMENT'
      })
    }
    assert.equal(await db.count(), 0)
  })

  it('are otherwise stored as JSON writes them', async () => {
    const db = open('kept')
    const shared = { n: 1 }
    const values = [
      null,
      {},
      [],
      Object.create(null),
      runInNewContext('({})'),
      { gone: undefined },
      new (class Settings {})(),
      new Date(0),
      new Uint8Array(),
      { toJSON: () => null },
      Object.assign(new Set([1]), { toJSON: () => [1] }),
      { at: [new Date(0), Buffer.of(1), new URL('https://example.com/')], text: Object('a') },
      { twice: [shared, shared], toJSON: 'a column' },
      { named: { toJSON: name => name } }
    ]
    for (const value of values) {
      await db.put('k', value)
      assert.deepEqual(await db.get('k'), JSON.parse(JSON.stringify(value)))
    }
  })

  it('are never read, nor is text, with bytes replaced', async () => {
    const raw = mesh.client.space('bytes', { keys: 'bytes', values: 'bytes' })
    await raw.put(Buffer.from('k'), Buffer.from('"\xff"', 'latin1'))
    await raw.put(Uint8Array.of(0xff), Buffer.from('1'))
    await assert.rejects(open('bytes').get('k'), { ...REFUSED, message: /not JSON/ })
    const text = mesh.client.space('bytes')
    await assert.rejects(text.get('k'), { ...REFUSED, message: /not UTF-8/ })
    await assert.rejects(text.scan({ gt: 'k' }).toArray(), { ...REFUSED, message: /not UTF-8/ })
    await text.put('k', '\ufeff\ufffd')
    assert.equal(await text.get('k'), '\ufeff\ufffd')
  })

  it('that would be lost are refused as facts, as rows and inside rows too', async () => {
    const db = facts(mesh.client, 'lost')
    const table = await tables(mesh.client).create('lost', { grid: { n: 1 } })
    for (const value of LOST) {
      const add = tx => tx.add(tx.create(), 'relation', value)
      const isFact = value === -Infinity || value instanceof Blob
      if (!isFact) await assert.rejects(db.write(add), REFUSED)
      await assert.rejects(table.insert([value]), REFUSED)
      await assert.rejects(table.insert([{ n: 1, inside: [value] }]), REFUSED)
      await assert.rejects(table.delete(value), REFUSED)
    }
  })
})
