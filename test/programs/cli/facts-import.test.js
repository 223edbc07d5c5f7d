import assert from 'node:assert/strict'
import { writeFile } from 'node:fs/promises'
import { RangemeshError } from 'rangemesh'
import { Database } from '../../../dist/layers/facts/database.js'
import { importRows } from '../../../dist/programs/cli/facts-import.js'
import { openTyped } from '../../../dist/programs/files/typed.js'
import { factsCommand } from '../../layers/facts/command.js'
import { assertWhole, storedKeys } from '../../layers/facts/stored.js'
import { workspace } from '../../support/command-line.js'
import { sharedMesh } from '../../support/shared-mesh.js'

describe('importing facts', () => {
  const mesh = sharedMesh(3)
  const path = workspace()
  let name, db
  let count = 0
  beforeEach(() => {
    name = `db${count++}`
    db = new Database(mesh.client, name)
  })

  async function load(text, options) {
    await writeFile(path('rows'), text)
    let totals
    for await (totals of importRows(db, await openTyped(path('rows')), {
      category: 'ROW',
      ...options
    }));
    return totals
  }

  function countWrites() {
    const write = db.write.bind(db)
    const committed = { writes: 0 }
    db.write = async run => {
      const result = await write(run)
      committed.writes++
      return result
    }
    return committed
  }

  async function attributes(relation, value) {
    const [x, ...others] = await db.having(relation, value).toArray()
    assert.deepEqual(others, [])
    return (await db.about(x).toArray()).map(({ relation, value }) => [relation, value])
  }

  it('names the line of a row that breaks a constraint, and of two the later', async () => {
    await db.write(tx => tx.constrain('code', { unique: true, requiredFor: 'ROW' }))
    const refused = message => ({ code: 'CONSTRAINT', message })
    await assert.rejects(load('code,n\na,1\nb,2\na,3\n'), refused(/^Line 4: .*unique.*"a"/))
    await assert.rejects(load('code,n\na,1\n,2\n', { idColumn: 'n' }), refused(/^Line 3: /))
    assert.deepEqual(await db.objectsIn('ROW').toArray(), [])
  })

  it('makes numbers of a CSV column only if nothing is lost, and no fact of an empty cell', async () => {
    await load('zip,people,note\n00501,12.5,\n10001,-3,busy\n')
    assert.deepEqual(await attributes('zip', '00501'), [
      ['people', 12.5],
      ['zip', '00501']
    ])
    assert.deepEqual(await attributes('zip', '10001'), [
      ['note', 'busy'],
      ['people', -3],
      ['zip', '10001']
    ])
  })

  it('keeps the types of JSON, and takes lists and objects apart', async () => {
    await load(
      '{"id":1,"none":null,"ok":false,"big":12345678901234567891,"tags":["b","a",null],"home":{"city":"Oslo"},"pets":[{"cat":1}]}'
    )
    assert.deepEqual(await attributes('id', 1), [
      ['big', 12345678901234567891n],
      ['home.city', 'Oslo'],
      ['id', 1],
      ['ok', false],
      ['pets', '{"cat":1}'],
      ['tags', 'a'],
      ['tags', 'b']
    ])
  })

  it('knows a row by its id as written, whatever type the column gets in each file', async () => {
    assert.deepEqual(await load('part,note\n1.10,a\n3.00,b\n3,c\n', { idColumn: 'part' }), {
      created: 3,
      updated: 0
    })
    assert.deepEqual(await load('part,note\n1.10,d\nspare,e\n', { idColumn: 'part' }), {
      created: 1,
      updated: 1
    })
  })

  it('updates by id, and keeps the links and relations that the file knows nothing of', async () => {
    assert.deepEqual(await load('sku,price,note\n1,10,old\n2,20,\n', { idColumn: 'sku' }), {
      created: 2,
      updated: 0
    })
    const [x] = await db.having('sku', 1).toArray()
    await db.write(tx => {
      tx.add(x, 'stock', 5)
      tx.add(x, 'note', x)
    })
    // The id column now holds text, and 1 is still the same row.
    assert.deepEqual(await load('sku,price,note\n1,9,x\n1,11,\nA3,30,\n', { idColumn: 'sku' }), {
      created: 1,
      updated: 2
    })
    assert.deepEqual(await attributes('sku', '1'), [
      ['note', x],
      ['price', 11],
      ['sku', '1'],
      ['stock', 5],
      ['note', x]
    ])
    assert.deepEqual(
      (await db.between('price').toArray()).map(({ value }) => value),
      [11, 20, 30]
    )
    assert.deepEqual(await load('sku,price\n1,1\n', { idColumn: 'sku', category: 'OTHER' }), {
      created: 1,
      updated: 0
    })
    assertWhole(await storedKeys(mesh.client, name))
  })

  it('writes nothing if a late row is bad, and gives its line', async () => {
    const good = Array.from({ length: 2000 }, (_, i) => `${i},x\n`).join('')
    await assert.rejects(load(`id,text\n${good},x\n`, { idColumn: 'id' }), {
      code: 'INVALID_ARGUMENT',
      message: /Line 2002.*"id" is empty/
    })
    await assert.rejects(load(`id,text\n${good}0,${'x'.repeat(2 ** 20 + 1)}\n`), {
      code: 'INVALID_ARGUMENT',
      message: /Line 2002.*1048577 bytes/
    })
    assert.deepEqual(await storedKeys(mesh.client, name), [])
  })

  it('writes 2,500 keys at a time, however many a transaction may hold', async () => {
    const committed = countWrites()
    // Each row takes five keys.
    await load(Array.from({ length: 1800 }, (_, n) => JSON.stringify({ n })).join('\n'))
    assert.equal(committed.writes, 4)
  })

  it('splits a write when the old facts that it removes are too many for one', async () => {
    const rows = length =>
      ['a', 'b']
        .map(id => JSON.stringify({ id, n: Array.from({ length }, (_, i) => i) }))
        .join('\n')
    await load(rows(2600), { idColumn: 'id' })
    const committed = countWrites()
    assert.deepEqual(await load(rows(1), { idColumn: 'id' }), { created: 0, updated: 2 })
    assert.equal(committed.writes, 2)
    assert.equal((await db.between('n').toArray()).length, 2)
  })

  it('goes on in smaller writes when one has lost to conflicts, and doubles no row', async () => {
    const write = db.write.bind(db)
    let writes = 0
    db.write = run =>
      ++writes <= 2 ? Promise.reject(new RangemeshError('CONFLICT', 'Lost.')) : write(run)
    assert.deepEqual(await load('n,m\n1,1\n2,2\n3,3\n4,4\n'), { created: 4, updated: 0 })
    assert.deepEqual(
      (await db.between('n').toArray()).map(({ value }) => value),
      [1, 2, 3, 4]
    )
  })

  describe('on the command line', () => {
    const run = (args, input) => factsCommand(mesh.invite, [...args, '--db', 'towns'], input)
    const column = async (at, ...args) => (await run(args)).lines.map(line => line.split('\t')[at])
    before(async () => {
      const csv =
        'zip,name,area\n00501,Holtsville,8.5\n10001,"New\x1b[2JYork",85\n20001,Washington,9\n'
      const { status, lines, stderr } = await run(
        ['import', '-', '--category', 'TOWN', '--id', 'ZIP'],
        csv
      )
      assert.deepEqual([status, lines], [0, ['Imported 3 rows: 3 new objects, 0 updates.']], stderr)
    })

    it('finds by value, reading what is typed as the stored values are', async () => {
      assert.deepEqual(
        await Promise.all([
          column(2, 'find', 'area', '--from', '8.5', '--to', '9', '--show', 'name'),
          column(1, 'find', 'zip', '--from', '10000', '--limit', '1'),
          column(2, 'find', 'zip', '--equals', '10001', '--show', 'name')
        ]),
        [['Holtsville', 'Washington'], ['10001'], ['New\\u001b[2JYork']]
      )
    })

    it('tells about an object by the id that find prints, or by its id column', async () => {
      const {
        lines: [{ object, value }]
      } = await run(['find', 'zip', '--equals', '00501', '--json'])
      assert.equal(value, '00501')
      const towns = new Database(mesh.client, 'towns')
      await towns.write(tx => tx.add(towns.ref(object), 'twin', towns.ref(object)))
      const [json, text] = await Promise.all([
        run(['about', object, '--json']),
        run(['about', '00501', '--category', 'TOWN'])
      ])
      assert.deepEqual(text.lines, [
        '(category)\tTOWN',
        'area\t8.5',
        'name\tHoltsville',
        `twin\t-> ${object}`,
        'zip\t00501',
        `twin\t<- ${object}`
      ])
      assert.deepEqual(
        [json.lines[0], json.lines[1], json.lines[5]],
        [
          { category: 'TOWN' },
          { relation: 'area', value: 8.5, inverse: false },
          { relation: 'twin', value: { object }, inverse: true }
        ]
      )
    })

    it('exits with 1 for an unknown object and 2 for wrong usage', async () => {
      const [unknown, wrong] = await Promise.all([
        run(['about', 'nobody']),
        run(['find', 'area', '--from', 'big', '--type', 'number'])
      ])
      assert.deepEqual([unknown.status, wrong.status], [1, 2])
      assert.match(unknown.stderr, /no object "nobody"/)
      assert.match(wrong.stderr, /"big" as a number/)
    })
  })
})
