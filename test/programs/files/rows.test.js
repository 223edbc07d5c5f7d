import assert from 'node:assert/strict'
import { typedFiles } from '../../support/files.js'

describe('finding the rows of a file', () => {
  const { read, refuses } = typedFiles()

  async function gives(contents, rows, note, options) {
    const found = await read(contents, options)
    assert.deepEqual(found.rows, rows)
    assert.match(found.notes, note)
  }

  it('passes over a title that is as wide as the table', async () => {
    await gives(
      'Export,Spring\ntitle,author\nEmma,Austen\n',
      [{ title: 'Emma', author: 'Austen' }],
      /line 2/
    )
  })

  it('takes a header that has years, or lacks its last names', async () => {
    await gives('crop,1990,2000\nrye,5,6\n', [{ crop: 'rye', 1990: 5, 2000: 6 }], /line 1/)
    const { columns, rows } = await read('title,author,,\nEmma,Austen,a,b\nKim,Kipling,c,d\n')
    assert.deepEqual([columns, rows.length], [['title', 'author', 'column 3', 'column 4'], 2])
  })

  it('says which line it took where that may be data', async () => {
    const text = 'Emma,Austen\nKim,Kipling\n'
    assert.match((await read(text)).notes, /line 1: "Emma", "Austen".*--columns/)
    assert.equal((await read(text, { columns: ['a', 'b'] })).rows.length, 2)
  })

  it('leaves out a last row of totals, and a row of units', async () => {
    const row = { item: 'tea', cost: 4 }
    await gives('no,cost\n1,4\nSum,4\n', [{ no: 1, cost: 4 }], /Line 3 holds totals/)
    await gives('item,cost\ntea,4\ntea,4\nTotal:,8\n', [row, row], /Line 4 holds totals/)
    await gives('item,cost\n,EUR\ntea,4\n', [row], /Line 2 holds only units/)
    const kept = await read('item,cost\n,EUR\ntea,4\nTotal,4\n', { keepTotals: true })
    assert.equal(kept.rows.length, 3)
  })

  it('keeps a row that only may be a total, and says so', async () => {
    for (const rows of ['Esso,4\nBP,3\nTotal,9', 'Esso,4\nTotal,4\nBP,3', 'Esso,4\nBP,3\n,7']) {
      const found = await read(`company,sales\n${rows}\n`)
      assert.equal(found.rows.length, 3)
      assert.match(found.notes, /looks like a total/)
    }
    assert.equal((await read('company,sales\nEsso,4\nBP,3\n,8\n')).notes, '')
  })

  it('takes the quotes off a cell with spaces outside them', async () => {
    for (const row of ['"p, q" ,8', ' "p, q",8', '  "p, q"  , 8']) {
      assert.deepEqual((await read(`a,b\n${row}\n`)).rows, [{ a: 'p, q', b: 8 }], row)
    }
    assert.deepEqual((await read('a,b\n" p " ,8\n')).rows, [{ a: ' p ', b: 8 }])
  })

  describe('in one JSON object', () => {
    const rows = [{ n: 1, s: ']}' }, { n: 2 }]
    const json = value => JSON.stringify(value, null, 1)

    it('takes the list that it wraps', async () => {
      await gives(json({ count: 2, results: rows, next: null }), rows, /from "results"/)
      await gives(json({ response: { docs: rows } }), rows, /from "response.docs"/)
      await refuses('{"data":[\n{"n":1},\n{"n":}]}', /^Line 3: /)
      await refuses('{"data":[{"n":1}]', /cut short/)
    })

    it('leaves a row that has a list in it whole', async () => {
      const order = { id: 7, items: rows }
      await gives(json(order), [order], /one row.*--sheet/)
      await gives(json({ data: rows }), [{ data: rows }], /^$/, { format: 'jsonl' })
    })

    it('asks which of two lists is meant', async () => {
      const graph = json({ nodes: rows, edges: [{ to: 1 }] })
      await refuses(graph, /"nodes", "edges". Name one with --sheet/)
      await gives(graph, rows, /^$/, { sheet: 'nodes' })
      await refuses(graph, /no list of rows named "x"/, { sheet: 'x' })
    })
  })
})
