import assert from 'node:assert/strict'
import { Database } from '../../dist/layers/facts/database.js'
import { paceAfresh } from '../../dist/layers/pace.js'
import { checkNothingLeft, contentOf, PART_SIZE, sweepEarly } from './blobs.js'
import { attempt } from './history.js'

const RULES = {
  BARCODE: { single: true, unique: true },
  SUPPLIER: { to: 'COMPANY', requiredFor: 'ITEM' }
}
/** Near different guards. */
const ITEMS = ['1a', '5a', '9a', 'ea']
const COMPANIES = ['3b', 'cb']

function open(db) {
  const shop = new Database(db, 'shop')
  shop.home.shelf.partSize = PART_SIZE
  return shop
}

/** Holds the facts to the constraints that are listed at the same moment. */
async function audit(shop, tx) {
  const [constraints, companies, ...items] = await Promise.all([
    tx.constraints().toArray(),
    tx.objectsIn('COMPANY').toArray(),
    ...ITEMS.map(id => tx.about(shop.ref(id)).toArray())
  ])
  const valuesOf = name =>
    items.map(all => all.filter(({ relation }) => relation === name).map(({ value }) => value))
  const has = name => constraints.some(({ relation }) => relation === name)
  if (has('BARCODE')) {
    const barcodes = valuesOf('BARCODE')
    assert.ok(
      barcodes.every(list => list.length <= 1),
      'An item has two barcodes'
    )
    assert.equal(new Set(barcodes.flat()).size, barcodes.flat().length, 'A barcode is shared')
  }
  if (has('SUPPLIER')) {
    const isCompany = ({ id }) => companies.some(company => company.id === id)
    for (const suppliers of valuesOf('SUPPLIER')) {
      assert.ok(suppliers.length > 0 && suppliers.every(isCompany), 'An item lacks a company')
    }
  }
  return valuesOf('PHOTO').flat()
}

/** Writers who do their best to break two constraints, which come and go meanwhile. */
export function constraints({ random, sleep, onError }) {
  let photos = 0
  function photo() {
    const bytes = contentOf(photos++)
    async function* stream() {
      yield bytes
    }
    return { size: bytes.length, type: '', stream }
  }
  function drawWrite(shop) {
    const [item, company] = [ITEMS, COMPANIES].map(ids => shop.ref(random.pick(ids)))
    const [barcode, relation, blob] = [random.int(5), random.pick(Object.keys(RULES)), photo()]
    const pauseMs = random.pick([0, 0, 150])
    const claim = tx => tx.set(item, 'BARCODE', barcode)
    // It mends its own item, and dawdles, so that others write between the check and the commit.
    const constrain = async tx => {
      tx.constrain(relation, RULES[relation])
      tx.set(item, 'BARCODE', [])
      await sleep(pauseMs)
    }
    return random.pick([
      ...[
        claim,
        claim,
        constrain,
        constrain,
        constrain,
        tx => audit(shop, tx),
        tx => audit(shop, tx)
      ],
      tx => tx.add(item, 'BARCODE', barcode),
      tx => ITEMS.forEach((id, i) => tx.set(shop.ref(id), 'BARCODE', i)),
      tx => tx.remove(item, 'SUPPLIER', company),
      tx => tx.declassify(company, 'COMPANY'),
      tx => {
        tx.classify(company, 'COMPANY')
        for (const id of ITEMS) tx.set(shop.ref(id), 'SUPPLIER', company)
      },
      tx => tx.unconstrain(relation),
      tx => tx.set(item, 'PHOTO', blob)
    ])
  }
  /** A handle's recent read of a guard is stale as soon as the constraints have changed. */
  function rightAfterChange(shop) {
    const items = ITEMS.map(id => shop.ref(id))
    const renumber = tx => items.forEach((item, i) => tx.set(item, 'BARCODE', i))
    return [
      tx => tx.unconstrain('BARCODE'),
      renumber,
      renumber,
      tx => tx.constrain('BARCODE', RULES.BARCODE),
      tx => tx.add(items[0], 'BARCODE', 1),
      tx => audit(shop, tx)
    ]
  }
  const unlessRefused = error => {
    if (error.code !== 'CONSTRAINT') throw error
  }
  return {
    actors: 4,
    pauseMs: 60,
    async setUp(db) {
      paceAfresh()
      const shop = open(db)
      await shop.write(tx => {
        const [company] = COMPANIES.map(id => tx.createAs(shop.ref(id), ['COMPANY']))
        for (const id of ITEMS) tx.add(tx.createAs(shop.ref(id), ['ITEM']), 'SUPPLIER', company)
        for (const [relation, rules] of Object.entries(RULES)) tx.constrain(relation, rules)
      })
    },
    async step(db) {
      // Work adds up across the process, and its pauses are not in virtual time.
      paceAfresh()
      const shop = open(db)
      if (random.chance(0.03)) return void (await attempt(sweepEarly(shop.home.shelf), onError))
      const writes = random.chance(0.1) ? rightAfterChange(shop) : [drawWrite(shop)]
      for (const write of writes) await attempt(shop.write(write).catch(unlessRefused), onError)
    },
    async check(db) {
      const shop = open(db)
      await checkNothingLeft(shop.home.shelf, await shop.write(tx => audit(shop, tx)), 'Se\0')
    }
  }
}
