import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { facts } from 'rangemesh/facts'
import { ofLayer } from '../../../dist/model/keys/codec.js'
import { gate, sharedMesh } from '../../support/shared-mesh.js'
import { census } from '../blobs/stored.js'
import { storedKeys } from './stored.js'

const broken = (rule, more) => ({ code: 'CONSTRAINT', rule, ...more })

describe('facts under constraints', () => {
  const mesh = sharedMesh(2, { slack: 1_000_000 })
  let name, db
  let count = 0
  beforeEach(() => {
    name = `shop${count++}`
    db = facts(mesh.client, name)
  })
  const item = (tx, barcode) => {
    const x = tx.create('ITEM')
    tx.add(x, 'BARCODE', barcode)
    return x
  }
  const requestsOf = async work => {
    const before = mesh.client.stats.requests
    await work()
    return mesh.client.stats.requests - before
  }

  it('let one of twenty callers have a barcode, and tell the others who has it', async () => {
    const handles = [mesh.client, ...mesh.peers].map(handle => facts(handle, name))
    // Each has just seen a database without constraints.
    await Promise.all(handles.map(each => each.write(tx => tx.create('ITEM'))))
    await db.write(tx => tx.constrain('BARCODE', { unique: true }))
    const claims = Array.from({ length: 20 }, (_, i) => handles[i % 3].write(tx => item(tx, '42')))
    const ends = await Promise.allSettled(claims)
    const winners = ends.flatMap(end => end.value ?? [])
    assert.deepEqual(await db.having('BARCODE', '42').toArray(), winners)
    assert.equal(winners.length, 1)
    for (const { reason } of ends.filter(end => end.status === 'rejected')) {
      assert.deepEqual(
        [reason.code, reason.relation, reason.value],
        ['CONSTRAINT', 'BARCODE', '42']
      )
      const names = `"BARCODE" \\(unique\\).*${reason.object.id}.*"42".*${winners[0].id}`
      assert.match(reason.message, new RegExp(names))
    }
  })

  it('refuse a link to an object that leaves its category meanwhile', async () => {
    const [x, maker] = await db.write(tx => {
      tx.constrain('SUPPLIER', { to: 'COMPANY' })
      return [tx.create('ITEM'), tx.create('COMPANY')]
    })
    const ends = await Promise.allSettled([
      db.write(tx => tx.add(x, 'SUPPLIER', maker)),
      facts(mesh.peers[1], name).write(tx => tx.declassify(maker, 'COMPANY'))
    ])
    assert.deepEqual(ends.map(end => end.reason?.code).sort(), ['CONSTRAINT', undefined])
  })

  it('are listed, replaced and removed, and then leave no key', async () => {
    await db.write(tx => tx.constrain('B', { single: true, unique: false, requiredFor: ['ITEM'] }))
    await db.write(tx => tx.constrain('A', { type: 'date' }))
    await db.write(tx => tx.constrain('A', { to: 'ITEM' }))
    assert.deepEqual(await db.constraints().toArray(), [
      { relation: 'A', to: 'ITEM' },
      { relation: 'B', single: true, requiredFor: 'ITEM' }
    ])
    await assert.rejects(
      db.write(tx => tx.create('ITEM')),
      broken('requiredFor')
    )
    await db.write(tx => ['A', 'B'].forEach(relation => tx.unconstrain(relation)))
    assert.deepEqual(await storedKeys(mesh.client, name), [])
    await db.write(tx => tx.create('ITEM'))
  })

  it('are not added if another writer breaks them after the facts were checked', async () => {
    await db.write(tx => item(tx, 'same'))
    const [checked, written] = [gate(), gate()]
    let runs = 0
    const adding = db.write(async tx => {
      tx.constrain('BARCODE', { unique: true })
      if (++runs === 1) return
      checked.open()
      await written
    })
    await checked
    await facts(mesh.peers[1], name).write(tx => item(tx, 'same'))
    written.open()
    await assert.rejects(adding, broken('unique', { value: 'same' }))
    assert.ok((await storedKeys(mesh.client, name)).every(([subfile]) => subfile !== 'f'))
  })

  it('cost a store that has none no read of its own for each write', async () => {
    const write = () => db.write(tx => item(tx, 'any'))
    await write()
    const costs = []
    for (let i = 0; i < 10; i++) costs.push(await requestsOf(write))
    assert.equal(Math.min(...costs), 1)
  })

  it('are read as an object, with a list unless the relation is single', async () => {
    const x = await db.write(async tx => {
      const x = item(tx, '1')
      tx.constrain('BARCODE', { single: true })
      tx.add(x, 'COST', 1)
      tx.set(x, 'COST', 40)
      tx.set(x, '__proto__', [2, 1])
      assert.equal((await tx.read(x)).BARCODE, '1')
      return x
    })
    assert.deepEqual(await db.read(x), { BARCODE: '1', COST: [40], ['__proto__']: [1, 2] })
    assert.equal(await db.read(db.ref('nobody')), undefined)
  })

  it('refuse rules that have no clear meaning', async () => {
    const wrong = [{ uniq: true }, { type: 'int' }, { single: 1 }, { to: 'C', type: 'date' }, null]
    for (const rules of wrong) {
      await assert.rejects(
        db.write(tx => tx.constrain('R', rules)),
        { code: 'INVALID_ARGUMENT' }
      )
    }
  })

  describe('with blobs as values', () => {
    const bytes = randomBytes(600_000)
    const photo = () => new Blob([bytes], { type: 'image/png' })
    const stored = () =>
      census(mesh.client.space(`facts/1/${name}`, ofLayer({ keys: 'bytes' })), 'Se\0')

    it('yield them, store each once, and free them with their facts', async () => {
      const [x, y] = await db.write(async tx => {
        const objects = [tx.create('ITEM'), tx.create('ITEM')]
        tx.add(objects[0], 'PHOTO', photo())
        tx.add(objects[0], 'PHOTO', photo())
        assert.equal((await tx.read(objects[0])).PHOTO.length, 1)
        return objects
      })
      assert.deepEqual(await stored(), { parts: 2, records: 1, notes: 0 })
      const [got] = await db.related(x, 'PHOTO').toArray()
      assert.equal(got.type, 'image/png')
      assert.ok(bytes.equals(await got.bytes()))
      await db.write(tx => [x, y].forEach(each => tx.set(each, 'PHOTO', got)))
      assert.deepEqual(await stored(), { parts: 4, records: 2, notes: 0 })
      await db.write(tx => tx.remove(x, 'PHOTO', photo()))
      assert.deepEqual(await db.read(x), {})
      assert.ok(bytes.equals(await (await db.read(y)).PHOTO[0].bytes()))
      await db.write(tx => tx.destroy(y))
      assert.deepEqual(await stored(), { parts: 0, records: 0, notes: 0 })
    })

    it('send one once though its write runs again, and keep none of a refused write', async () => {
      const blob = photo()
      let reads = 0
      blob.stream = () => (reads++, photo().stream())
      const x = await db.write(tx => {
        tx.constrain('PHOTO', { type: 'blob', unique: true })
        const x = tx.create('ITEM')
        tx.add(x, 'PHOTO', blob)
        return x
      })
      assert.equal(reads, 1)
      await assert.rejects(
        db.write(tx => tx.add(tx.create(), 'PHOTO', blob)),
        broken('unique')
      )
      await assert.rejects(
        db.write(tx => tx.set(x, 'PHOTO', bytes)),
        broken('type')
      )
      assert.deepEqual(await stored(), { parts: 2, records: 1, notes: 0 })
    })
  })
})
