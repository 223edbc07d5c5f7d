import assert from 'node:assert/strict'
import { ClassicLevel } from 'classic-level'
import { Bloom } from '../../../dist/platform/store/bloom.js'
import { hashKey } from '../../../dist/platform/store/checksum.js'
import { openHome } from '../../../dist/platform/store/home.js'
import { KeyFilter } from '../../../dist/platform/store/key-filter.js'
import { FILTER_AFTER_MISSES } from '../../../dist/platform/store/limits.js'
import { scope, until } from '../../support/edge.js'

const named = (prefix, length) => Array.from({ length }, (_, i) => `${prefix}\xe9${i}`)

describe('a Bloom filter', () => {
  it('has all that was added as it grew, and little else', () => {
    const bloom = new Bloom()
    const hashes = named('in', 300_000).map(key => hashKey(key))
    for (const hash of hashes) bloom.add(hash)
    assert.ok(hashes.every(hash => bloom.mayHave(hash)))
    const wrong = named('out', 10_000).filter(key => bloom.mayHave(hashKey(key)))
    assert.ok(wrong.length < 500, `${wrong.length} of 10,000`)
  })
})

describe('the filter of keys', () => {
  const { dir, defer } = scope()
  const hashOf = stored => hashKey(stored.slice(1))

  async function dueFilter() {
    const db = new ClassicLevel(dir())
    const filter = new KeyFilter({ db })
    defer(() => filter.stop().then(() => db.close()))
    const put = (keys, before) =>
      filter.during(keys.map(hashOf), async () => {
        await before
        await db.batch(keys.map(key => ({ type: 'put', key, value: '' })))
      })
    await put(named('kold', 5000))
    const makeDue = () => named('', FILTER_AFTER_MISSES + 1).forEach(() => filter.noteMiss())
    return { db, filter, put, makeDue }
  }

  it('has the keys written before, while and after it was built', async () => {
    const { filter, put, makeDue } = await dueFilter()
    let release
    const slow = put(named('kslow', 100), new Promise(resolve => (release = resolve)))
    makeDue()
    await put(named('kbeside', 100))
    release()
    await slow
    const during = []
    await until(async () => {
      during.push(`kduring${during.length}`)
      await put(during.slice(-1))
      assert.equal(filter.lacks(hashOf('kold\xe9999')), false)
      return filter.lacks(hashOf('kabsent'))
    })
    await put(['kafter'])
    const all = [named('kold', 5000), named('kslow', 100), named('kbeside', 100), during, 'kafter']
    assert.deepEqual(
      all.flat().filter(key => filter.lacks(hashOf(key))),
      []
    )
  })

  it('is not used if the keys could not all be read', async () => {
    const { db, filter, put, makeDue } = await dueFilter()
    const pages = [['kold\xe90']]
    const nextv = async () => pages.pop() ?? assert.fail('A damaged table')
    const closed = new Promise(close => (db.keys = () => ({ nextv, close })))
    makeDue()
    await put(['knew'])
    await closed
    await filter.stop()
    assert.equal(filter.lacks(hashOf('kold\xe91')), false)
  })

  it('hides nothing from a snapshot that is older', async () => {
    const home = await openHome(dir())
    defer(() => home.close({ erase: false }))
    const { store } = home
    await store.write({ keys: ['gone'], values: ['kept'] }, [])
    const pinned = store.pin()
    await store.write({ keys: ['gone'], values: [null] }, [])
    for (const key of named('absent', FILTER_AFTER_MISSES + 1)) store.get(key)
    const { getSync } = ClassicLevel.prototype
    let lookups = 0
    ClassicLevel.prototype.getSync = function (...given) {
      lookups++
      return getSync.apply(this, given)
    }
    defer(() => delete ClassicLevel.prototype.getSync)
    await until(async () => {
      await store.write({ keys: ['new'], values: ['value'] }, [])
      lookups = 0
      return store.get('gone') === undefined && lookups === 0
    })
    assert.deepEqual([pinned.get('gone'), store.get('new')], ['kept', 'value'])
    pinned.release()
  })
})
