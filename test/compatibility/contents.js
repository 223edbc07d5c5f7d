// What the mesh in each fixture holds. Add to it only for a new fixture, and leave what is here as it is.
import assert from 'node:assert/strict'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'

export const NAMES = ['a', 'b', 'c']

const plain = [{ key: '', value: '' }, ...Array.from({ length: 300 }, (_, i) => ({ key: `key/${1000 + i}`, value: `value ${i}` })), { key: 'ø/😀', value: 'blåbær' }]
const binary = [{ key: Uint8Array.of(0), value: Uint8Array.of(255, 254, 0) }, { key: Uint8Array.of(255, 255), value: Uint8Array.from({ length: 256 }, (_, i) => i) }]
const typed = [-1.5, 0, 2].map(n => ({ key: ['t', n, 10n ** 30n, true, new Date(86_400_000), Uint8Array.of(1)], value: { n, list: [null] } }))
const rows = Array.from({ length: 120 }, (_, i) => ({ n: i, parity: i % 2 === 0 ? 'even' : 'odd' }))
const LONG = 'long '.repeat(2000)

const binarySpace = db => db.space('binary', { keys: 'bytes', values: 'bytes' })
const typedSpace = db => db.space('typed', { keys: 'tuple', values: 'json' })

export async function fill (db) {
  await db.load(plain)
  await binarySpace(db).load(binary)
  await typedSpace(db).load(typed)
  await facts(db, 'catalog').write(tx => {
    const lamp = tx.create('PRODUCT')
    tx.add(tx.create('COMPANY'), 'MAKES', lamp)
    tx.add(lamp, 'COST', 40)
    tx.add(lamp, 'NOTE', LONG)
  })
  await (await tables(db).create('numbers', { grid: { n: 0.7, parity: 0.3 }, cellRows: 20 })).insert(rows)
}

export async function check (db) {
  assert.deepEqual(await db.scan().toArray(), plain)
  assert.equal(await db.count(), plain.length)
  assert.deepEqual(await binarySpace(db).scan().toArray(), binary)
  assert.deepEqual(await typedSpace(db).scan().toArray(), typed)
  const catalog = facts(db, 'catalog')
  const ids = async results => (await results.toArray()).map(object => object.id)
  const [lamp] = await catalog.objectsIn('PRODUCT').toArray()
  assert.deepEqual(await ids(catalog.referrers(lamp, 'MAKES')), await ids(catalog.objectsIn('COMPANY')))
  assert.deepEqual([await ids(catalog.having('COST', 40)), await ids(catalog.having('NOTE', LONG))], [[lamp.id], [lamp.id]])
  assert.deepEqual(await catalog.related(lamp, 'NOTE').toArray(), [LONG])
  const numbers = await tables(db).open('numbers')
  assert.deepEqual((await numbers.select({ n: { gte: 50 } }).toArray()).sort((a, b) => a.n - b.n), rows.slice(50))
  assert.equal((await numbers.describe()).rows, rows.length)
}

// From format 2 on, a fixture also has these. A mesh that is off, and an export, lose no time.
const YEAR = 365 * 86_400_000

export async function fillExpiring (db) {
  await db.space('sessions').put('ada', 'blåbær', { ttl: YEAR })
  await db.space('sessions').put('forever', 'x')
  await (await db.lock('nightly')).release()
}

/** `exported` is an export of `db`, which is where a ttl can be read. */
export async function checkExpiring (db, exported) {
  assert.deepEqual(await db.space('sessions').scan().toArray(), [{ key: 'ada', value: 'blåbær' }, { key: 'forever', value: 'x' }])
  const [ada, forever] = exported.trim().split('\n').map(line => JSON.parse(line)).filter(({ space }) => space === 'sessions')
  assert.ok(ada.ttl > YEAR - 600_000 && ada.ttl <= YEAR + 10, `${ada.ttl} ms are left`)
  assert.equal(forever.ttl, undefined)
  const lock = await db.lock('nightly')
  // The stored token is 1. A restore puts the next one far above that.
  assert.ok(lock.token > 1, `the token is ${lock.token}`)
  await lock.release()
}

const people = [{ id: 1, age: 36 }, { id: 2, age: 71 }]

export async function fillKeyed (db) {
  const table = await tables(db).create('people', { grid: ['age'], key: ['id'] })
  await table.insert([{ id: 1, age: 35 }, people[1]])
  await table.update({ id: 1 }, { age: 36 })
  await facts(db, 'catalog').write(tx => tx.subcategory('PRODUCT', 'THING'))
}

export async function checkKeyed (db) {
  const table = await tables(db).open('people')
  assert.deepEqual(await table.select({}, { orderBy: ['id'] }).toArray(), people)
  await assert.rejects(table.insert([{ id: 1, age: 0 }]), { code: 'INVALID_ARGUMENT' })
  assert.equal((await facts(db, 'catalog').objectsIn('THING').toArray()).length, 1)
}

/** In the directories only: an export holds no invite. */
export const GRANT = { name: 'kiosk', access: 'read', spaces: ['sessions'] }

// From format 3 on, a fixture also has short and long values, which entries store in different forms.
const sized = [64, 192, 1024, 4096, 65_536].flatMap(length => [length - 1, length]).flatMap(length => [
  { key: `ascii ${length}`, value: Uint8Array.from({ length }, (_, i) => i % 128) },
  { key: `bytes ${length}`, value: Uint8Array.from({ length }, (_, i) => i % 256) }
])
const largeSpace = (db, name) => db.space(name, { values: 'bytes' })

export async function fillLarge (db) {
  await largeSpace(db, 'large').load(sized)
  await largeSpace(db, 'large, expiring').load(sized, { ttl: YEAR })
}

export async function checkLarge (db) {
  for (const name of ['large', 'large, expiring']) {
    assert.deepEqual(await largeSpace(db, name).getMany(sized.map(({ key }) => key)), sized.map(({ value }) => value))
    assert.equal(await largeSpace(db, name).count(), sized.length)
  }
}
