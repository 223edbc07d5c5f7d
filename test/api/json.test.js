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

const LOST_WHOLE = [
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
  new ArrayBuffer(1),
  new DataView(new ArrayBuffer(1)),
  new Blob(['a']),
  new URLSearchParams('a=1'),
  NaN,
  -Infinity,
  new Date(NaN),
  { toJSON: async () => 1 }
]
const REFUSED = { code: 'INVALID_ARGUMENT' }

describe('JSON values', () => {
  const mesh = sharedMesh(1)
  const open = name => mesh.client.space(name, { values: 'json' })

  it('are refused if they would be lost whole, by every way of writing', async () => {
    const db = open('lost')
    for (const value of [...LOST_WHOLE, db.scan()]) {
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

  it('are otherwise stored as JSON writes them', async () => {
    const db = open('kept')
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
      { inside: new Map([[1, 2]]) },
      [NaN]
    ]
    for (const value of values) {
      await db.put('k', value)
      assert.deepEqual(await db.get('k'), JSON.parse(JSON.stringify(value)))
    }
  })

  it('that would be lost are refused as facts, as rows and inside rows too', async () => {
    const db = facts(mesh.client, 'lost')
    const table = await tables(mesh.client).create('lost', { grid: { n: 1 } })
    for (const value of LOST_WHOLE) {
      const add = tx => tx.add(tx.create(), 'relation', value)
      if (value !== -Infinity) await assert.rejects(db.write(add), REFUSED)
      await assert.rejects(table.insert([value]), REFUSED)
      await assert.rejects(table.insert([{ n: 1, inside: [value] }]), REFUSED)
      await assert.rejects(table.delete(value), REFUSED)
    }
  })
})
