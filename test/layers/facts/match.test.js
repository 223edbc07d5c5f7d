import assert from 'node:assert/strict'
import fc from 'fast-check'
import { facts } from 'rangemesh/facts'
import { sharedMesh } from '../../support/shared-mesh.js'
import { sample, SEED, times, vegaRows } from '../../support/tables.js'

const idsOf = async results => (await results.toArray()).map(object => object.id)
const sorted = objects => objects.map(object => object.id).sort()
const invalid = message => ({ code: 'INVALID_ARGUMENT', message })

describe('facts on several conditions', () => {
  const mesh = sharedMesh(1)
  let db
  let count = 0
  beforeEach(() => {
    db = facts(mesh.client, `db${count++}`)
  })
  const matching = async (...args) => (await idsOf(db.match(...args))).sort()

  it('match the films that a filter does', async () => {
    const relations = ['Major Genre', 'MPAA Rating', 'IMDB Rating', 'Running Time min']
    const films = vegaRows('movies.json').slice(1500, 1900)
    const objects = await db.write(tx =>
      films.map(film => {
        const x = tx.create('MOVIE')
        for (const name of relations) if (film[name] !== null) tx.add(x, name, film[name])
        return x
      })
    )
    const operators = {
      eq: (a, b) => a === b,
      in: (a, b) => b.includes(a),
      gt: (a, b) => a > b,
      gte: (a, b) => a >= b,
      lt: (a, b) => a < b,
      lte: (a, b) => a <= b
    }
    const comparison = name => {
      const value = fc.constantFrom(...films.flatMap(film => film[name] ?? []))
      return fc.oneof(
        ...['eq', 'gt', 'gte', 'lt', 'lte'].map(operator => fc.record({ [operator]: value })),
        fc.record({ gt: value, lte: value }),
        fc.record({ in: fc.array(value, { maxLength: 3 }) })
      )
    }
    const all = Object.fromEntries(relations.map(name => [name, comparison(name)]))
    for (const conditions of sample(fc.record(all, { requiredKeys: [] }), 15)) {
      const meets = film =>
        Object.entries(conditions).every(([name, tests]) =>
          Object.entries(tests).every(
            ([is, b]) => film[name] !== null && operators[is](film[name], b)
          )
        )
      assert.deepEqual(
        await matching(conditions, { category: 'MOVIE' }),
        sorted(objects.filter((_, at) => meets(films[at]))),
        `SEED=${SEED} ${JSON.stringify(conditions)}`
      )
    }
  })

  it('give an object once, and need one of its values within all the bounds', async () => {
    const [maker, twice] = await db.write(tx => {
      const objects = times(4, () => tx.create())
      const values = [[], [4, 5], [1, 9], ['5', 5n]]
      objects.forEach((x, at) => {
        for (const value of values[at]) tx.add(x, 'N', value)
        tx.add(x, 'BY', objects[0])
      })
      return objects
    })
    assert.deepEqual(await matching({ N: { gt: 1, lt: 9 } }), [twice.id])
    assert.deepEqual(await matching({ BY: maker, N: { in: [4, 5] } }), [twice.id])
    assert.equal((await matching({ BY: maker }, { limit: 3 })).length, 3)
    assert.deepEqual(await matching({ BY: maker }, { limit: 0 }), [])
  })

  it('compare with the bytes and dates that they were given, though those are reused', async () => {
    for (const [value, change] of [
      [Buffer.from('a'), bytes => bytes.fill('z')],
      [new Date(1), date => date.setTime(2)]
    ]) {
      const { id } = await db.write(tx => {
        const x = tx.create()
        tx.add(x, 'R', value)
        return x
      })
      const queries = [value, { in: [value] }, { gte: value }].map(R => db.match({ R }))
      queries.push(db.having('R', value))
      const between = db.between('R', value, value)
      change(value)
      for (const query of queries) assert.deepEqual(await idsOf(query), [id])
      assert.equal((await between.toArray()).length, 1)
    }
  })

  it('start from the most selective, wherever it stands', async () => {
    const objects = await db.write(tx =>
      times(600, n => {
        const x = tx.create('THING')
        tx.add(x, 'N', n)
        tx.add(x, 'PARITY', n % 2)
        if (n < 4) tx.add(x, 'RARE', true)
        return x
      })
    )
    const conditions = Object.entries({ N: { gt: 0 }, PARITY: 0, RARE: true })
    for (const order of [conditions, conditions.toReversed()]) {
      const before = mesh.client.stats.requests
      assert.deepEqual(await matching(Object.fromEntries(order)), [objects[2].id])
      // Testing N on each object of the same parity would take 300.
      assert.ok(mesh.client.stats.requests - before < 12)
    }
  })

  it('refuse a condition that has no clear meaning', async () => {
    for (const [conditions, message, options] of [
      [{}, /needs a condition/],
      ['N', /takes an object/],
      [{ N: undefined }, /compares with undefined/],
      [{ N: [1] }, /under "in"/],
      [{ N: { ne: 1 } }, /Use eq/],
      [{ N: { gt: 1, lt: 'a' } }, /one type/],
      [{ N: 1 }, /no option "categroy"/, { categroy: 'A' }],
      [{ N: 1 }, /limit/, { limit: -1 }]
    ]) {
      await assert.rejects(db.match(conditions, options).toArray(), invalid(message))
    }
  })

  it('find the objects of sub-categories at any depth, each once', async () => {
    const [work, both, short] = await db.write(tx => {
      const objects = [tx.create('WORK'), tx.create('WORK', 'MOVIE'), tx.create('SHORT')]
      for (const x of [...objects, tx.create('PERSON')]) tx.add(x, 'YEAR', 2000)
      return objects
    })
    const all = sorted([work, both, short])
    await db.write(async tx => {
      tx.subcategory('MOVIE', 'WORK')
      tx.subcategory('SHORT', 'MOVIE')
      assert.deepEqual(await idsOf(tx.objectsIn('WORK')), all)
    })
    assert.deepEqual(await matching({ YEAR: 2000 }, { category: 'WORK' }), all)
    const lastTwo = db.objectsIn('WORK', { reverse: true, limit: 2 })
    assert.deepEqual(await idsOf(lastTwo), [all[2], all[1]])
    assert.deepEqual(await db.subcategoriesOf('WORK').toArray(), ['MOVIE'])

    const snapshot = await mesh.client.snapshot()
    await db.write(tx => tx.removeSubcategory('SHORT', 'MOVIE'))
    assert.deepEqual(await idsOf(db.objectsIn('WORK')), sorted([work, both]))
    assert.deepEqual(await matching({ YEAR: 2000 }, { category: 'WORK', snapshot }), all)
    await snapshot.close()
  })

  it('let no category get below itself, also by two writes at once', async () => {
    const below = (a, b) => db.write(tx => tx.subcategory(a, b))
    await assert.rejects(below('A', 'A'), invalid(/below itself/))
    const outcomes = await Promise.allSettled([below('A', 'B'), below('B', 'A')])
    assert.deepEqual(outcomes.map(({ status }) => status).sort(), ['fulfilled', 'rejected'])
  })
})
