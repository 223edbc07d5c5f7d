import assert from 'node:assert/strict'
import fc from 'fast-check'
import { facts, ObjectRef } from 'rangemesh/facts'
import { sharedMesh } from '../../support/shared-mesh.js'
import { compareElements } from '../../support/tuples.js'
import { assertWhole, storedKeys } from './stored.js'

const CATEGORIES = ['C', 'CC']
// One relation shares a category's name, and each name is the start of another.
const RELATIONS = ['C', 'C\0']
const HEAD = 'h'.repeat(511)
const bytes = (length, ...end) => Uint8Array.from([...new Array(length).fill(1), ...end])

/** By type. Around 512 characters or bytes, a value stops fitting in its key. */
const VALUES = [
  [false, true],
  [-Infinity, -1.5, 0, 0.25, 9, 10, Infinity],
  [-(2n ** 70n), 0n, 9n],
  [new Date(-8.64e15), new Date(0)],
  [
    '',
    'a',
    'a\0',
    HEAD + 'a',
    HEAD + 'a1',
    HEAD + 'a2',
    HEAD + 'a3',
    HEAD + 'a4',
    HEAD + '\uffff',
    HEAD + '😀',
    HEAD + '😀.'
  ],
  [bytes(0), bytes(512), bytes(512, 0), bytes(512, 1), bytes(512, 255)]
]
const typeOf = value => VALUES.findIndex(values => values.includes(value))

const value = fc.constantFrom(...VALUES.flat())
const [category, relation] = [CATEGORIES, RELATIONS].map(names => fc.constantFrom(...names))
const change = fc.record({
  type: fc.constantFrom(
    'create',
    'classify',
    'declassify',
    'destroy',
    'link',
    'link',
    'add',
    'add',
    'add',
    'add',
    'add',
    'add',
    'remove',
    'remove'
  ),
  x: fc.nat(),
  y: fc.nat(),
  category,
  relation,
  value
})
const range = fc.constantFrom(...VALUES, VALUES[4], VALUES[5]).chain(values => {
  const end = fc.constantFrom(undefined, ...values)
  return fc.record({
    relation,
    low: end,
    high: end,
    limit: fc.option(fc.nat(3), { nil: undefined, freq: 2 }),
    reverse: fc.boolean()
  })
})
const write = fc.record({
  changes: fc.array(change, { maxLength: 40, size: 'max' }),
  ranges: fc.array(range, { minLength: 6, maxLength: 6 })
})

/**
 * Plain lists. A fact is `{ x, category }` or `{ x, relation, y }`, and values are compared by
 * identity.
 */
class Model {
  objects = []
  destroyed = []
  facts = []

  copy() {
    return Object.assign(new Model(), {
      objects: [...this.objects],
      destroyed: [...this.destroyed],
      facts: [...this.facts]
    })
  }

  remove(fact) {
    this.facts = this.facts.filter(other =>
      ['x', 'category', 'relation', 'y'].some(part => other[part] !== fact[part])
    )
  }

  add(fact) {
    this.remove(fact)
    this.facts.push(fact)
  }

  where(pattern) {
    return this.facts.filter(fact =>
      Object.entries(pattern).every(([part, wanted]) => fact[part] === wanted)
    )
  }
}

function apply(tx, model, { type, category, relation, value, ...picks }) {
  const [x, other] = [picks.x, picks.y].map(pick => model.objects[pick % model.objects.length])
  if (type === 'create' || x === undefined) {
    model.objects.push(tx.create(category))
    model.add({ x: model.objects.at(-1), category })
  } else if (type === 'destroy') {
    tx.destroy(x)
    model.destroyed.push(...model.objects.splice(model.objects.indexOf(x), 1))
    model.facts = model.facts.filter(fact => fact.x !== x && fact.y !== x)
  } else if (type === 'classify' || type === 'declassify') {
    tx[type](x, category)
    model[type === 'classify' ? 'add' : 'remove']({ x, category })
  } else if (type === 'remove') {
    const present = model.where({ relation })
    const fact = present[picks.y % (present.length + 1)] ?? { x, relation, y: value }
    tx.remove(fact.x, relation, fact.y)
    model.remove(fact)
  } else {
    const y = type === 'link' ? other : value
    tx.add(x, relation, y)
    model.add({ x, relation, y })
  }
}

function expectedBetween(model, { relation, low, high, limit, reverse }) {
  const matches = model
    .where({ relation })
    .filter(
      ({ y }) =>
        !(y instanceof ObjectRef) &&
        [low, high].every(end => end === undefined || typeOf(end) === typeOf(y))
    )
    .filter(({ y }) => compareElements(low ?? y, y) <= 0 && compareElements(y, high ?? y) <= 0)
    .sort((a, b) => compareElements(a.y, b.y) || compareElements(a.x.id, b.x.id))
    .map(({ x, y }) => ({ object: x, value: y }))
  return (reverse ? matches.reverse() : matches).slice(0, limit)
}

async function assertAgree(db, model, ranges) {
  const checks = []
  const same = (query, expected) =>
    checks.push(
      query.toArray().then(actual => {
        assert.equal(actual.length, expected.length)
        assert.deepEqual(new Set(actual), new Set(expected))
      })
    )
  const part = (name, pattern) =>
    model.where(pattern).flatMap(fact => (name in fact ? [fact[name]] : []))
  for (const category of CATEGORIES) same(db.objectsIn(category), part('x', { category }))
  for (const x of [...model.objects, ...model.destroyed]) {
    checks.push(db.exists(x).then(exists => assert.equal(exists, model.objects.includes(x))))
    same(db.categoriesOf(x), part('category', { x }))
    same(db.about(x), [
      ...model
        .where({ x, category: undefined })
        .map(({ relation, y }) => ({ relation, value: y, inverse: false })),
      ...model
        .where({ y: x })
        .map(fact => ({ relation: fact.relation, value: fact.x, inverse: true }))
    ])
    for (const relation of RELATIONS) {
      same(db.related(x, relation), part('y', { x, relation }))
      same(db.referrers(x, relation), part('x', { y: x, relation }))
    }
  }
  for (const y of VALUES.flat())
    same(db.having(RELATIONS[0], y), part('x', { relation: RELATIONS[0], y }))
  for (const { relation, low, high, ...options } of ranges) {
    const expected = expectedBetween(model, { relation, low, high, ...options })
    checks.push(
      db
        .between(relation, low, high, options)
        .toArray()
        .then(actual => assert.deepEqual(actual, expected))
    )
  }
  await Promise.all(checks)
}

describe('facts, against a model', () => {
  const mesh = sharedMesh(3, { slack: 4 })

  it('agree on all seven forms of query, inside a write and after it', async () => {
    let count = 0
    await fc.assert(
      fc.asyncProperty(fc.array(write, { minLength: 3, maxLength: 3 }), async writes => {
        const name = `model${count++}`
        const db = facts(mesh.client, name)
        let model = new Model()
        for (const { changes, ranges } of writes) {
          model = await db.write(async tx => {
            const next = model.copy()
            for (const change of changes) apply(tx, next, change)
            await assertAgree(tx, next, ranges)
            return next
          })
          await assertAgree(db, model, ranges)
        }
        assertWhole(await storedKeys(mesh.client, name))
      }),
      { numRuns: 12 }
    )
  })

  // Random changes seldom give one relation several long values that start alike.
  it('agree on every range of one relation that has every value', async () => {
    const db = facts(mesh.client, 'every value')
    const [relation] = RELATIONS
    const model = await db.write(tx => {
      const model = new Model()
      apply(tx, model, { type: 'create', category: 'C' })
      for (const value of VALUES.flat()) apply(tx, model, { type: 'add', relation, value, x: 0 })
      return model
    })
    for (const values of VALUES) {
      const ends = [undefined, ...values]
      const options = [{}, { limit: 2 }, { limit: 2, reverse: true }]
      await assertAgree(
        db,
        model,
        ends.flatMap(low =>
          ends.flatMap(high => options.map(option => ({ relation, low, high, ...option })))
        )
      )
    }
  })
})
