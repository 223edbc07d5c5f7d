import assert from 'node:assert/strict'
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { decode } from '../../../dist/programs/files/decode.js'
import { jsonRows, parseJson } from '../../../dist/programs/files/json.js'
import { openRows } from '../../../dist/programs/files/reader.js'
import { toJson } from '../../../dist/programs/files/row.js'
import { openTyped } from '../../../dist/programs/files/typed.js'

const ROWS = [
  { zip: '00501', city: 'Zürich', note: 'a, b; "c"' },
  { zip: '10001', city: 'São Paulo', note: 'two\nlines' },
  { zip: '02134', city: 'Oslo', note: '' }
]

function table(rows, delimiter = ',', lineEnd = '\n') {
  const cell = text =>
    /[",;|\t\r\n]/.test(text) || text.trim() !== text ? `"${text.replaceAll('"', '""')}"` : text
  return [Object.keys(rows[0]), ...rows.map(Object.values)]
    .map(cells => cells.map(cell).join(delimiter) + lineEnd)
    .join('')
}

async function collect(items) {
  const all = []
  for await (const item of items) all.push(item)
  return all
}

describe('the file reader', () => {
  let dir
  before(() => {
    dir = mkdtempSync(join(tmpdir(), 'rangemesh-test-'))
  })
  after(() => rmSync(dir, { recursive: true }))

  function saved(contents) {
    writeFileSync(join(dir, 'file'), contents)
    return join(dir, 'file')
  }

  async function read(contents, options) {
    const notices = []
    const rows = await collect(
      (await openRows(saved(contents), { ...options, notice: line => notices.push(line) })).rows
    )
    const json = rows.map(row => toJson(row.cells))
    return {
      json,
      rows: json.map(text => JSON.parse(text)),
      lines: rows.map(row => row.line),
      notices
    }
  }

  const refuses = (contents, message, options) =>
    assert.rejects(read(contents, options), { code: 'INVALID_ARGUMENT', message })

  const formats = {
    CSV: table(ROWS),
    'CSV with semicolons': table(ROWS, ';'),
    'CSV with bars': table(ROWS, '|'),
    TSV: table(ROWS, '\t'),
    JSON: JSON.stringify(ROWS, null, 2) + '\n',
    'JSON Lines': ROWS.map(row => JSON.stringify(row) + '\n').join('')
  }
  const outsideQuotes = (text, lineEnd) => text.replace(/(?<!two)\n/g, lineEnd)
  const forms = {
    'as it is': text => text,
    'with a byte-order mark': text => '\ufeff' + text,
    'in UTF-16LE': text => Buffer.from('\ufeff' + text, 'utf16le'),
    'in UTF-16BE': text => Buffer.from('\ufeff' + text, 'utf16le').swap16(),
    'with two byte-order marks': text => '\ufeff\ufeff' + text,
    'with CR LF': text => outsideQuotes(text, '\r\n'),
    'with CR': text => outsideQuotes(text, '\r'),
    'with empty lines': text => '\n' + outsideQuotes(text, '\n\n'),
    'without a last line end': text => text.slice(0, -1)
  }
  for (const [format, text] of Object.entries(formats)) {
    it(`reads ${format} in each form that people save`, async () => {
      for (const [form, write] of Object.entries(forms))
        assert.deepEqual((await read(write(text))).rows, ROWS, form)
    })
  }

  it('finds the header under a title, and says so', async () => {
    for (const title of [
      'Cities\n',
      'Cities,,\n,,\n',
      'Cities, 2024\nExported by hand\n\n',
      '# a comment\n'
    ]) {
      const { rows, notices } = await read(title + table(ROWS))
      assert.deepEqual(rows, ROWS, title)
      assert.match(notices[0], /header is taken from line \d.*--header-line/)
    }
  })

  it('tells a title as wide as the table from the header by the columns asked for', async () => {
    assert.deepEqual(
      (await read('Cities, big, small\n' + table(ROWS), { wanted: ['ZIP'] })).rows,
      ROWS
    )
    assert.deepEqual(
      (await read('Cities, big, small\n' + table(ROWS), { headerLine: 2 })).rows,
      ROWS
    )
  })

  it('obeys the sep= line of Excel', async () => {
    assert.deepEqual((await read('sep=;\na,b;c\n1,5;2\n')).rows, [{ 'a,b': '1,5', c: '2' }])
  })

  it('keeps decimal commas in a file with semicolons', async () => {
    assert.deepEqual((await read('a;b\n1,5;2,5\n3,5;4,5\n')).rows, [
      { a: '1,5', b: '2,5' },
      { a: '3,5', b: '4,5' }
    ])
  })

  it('keeps quotes inside a cell, and drops only the spaces that pad every delimiter', async () => {
    assert.deepEqual((await read('a,b\n5" nail, x \n')).rows, [{ a: '5" nail', b: ' x ' }])
    assert.deepEqual((await read('a, b\n1, "x, y"\n')).rows, [{ a: '1', b: 'x, y' }])
  })

  it('takes any name for a column, and keeps their order', async () => {
    assert.deepEqual((await read('b,__proto__,7,\nx,y,z,\n', { wanted: ['b'] })).json, [
      '{"b":"x","__proto__":"y","7":"z"}'
    ])
  })

  it('keeps the digits of JSON numbers', async () => {
    const line =
      '{"id":1234567890123456789,"more":[0.10000000000000000001,{"huge":1e999}],"t":true,"n":null}'
    assert.deepEqual((await read(line)).json, [line])
  })

  it('reads one JSON value of any kind, with all its digits', () => {
    for (const text of ['9007199254740993', 'null', '"a"', '[{"b":1.10,"7":[]},true]']) {
      assert.equal(toJson(parseJson(text)), text)
    }
    for (const text of ['', '1 2', '{"a":1,"a":2}'])
      assert.throws(() => parseJson(text), Error, text)
  })

  it('reads JSON files that were joined end to end, each with a byte-order mark', async () => {
    const { json } = await read('\ufeff[{"a":"}\ufeff"}]\ufeff{"a":2}\n\ufeff{"a":3}')
    assert.deepEqual(json, ['{"a":"}\ufeff"}', '{"a":2}', '{"a":3}'])
  })

  it('counts lines through quoted line breaks and empty rows', async () => {
    assert.deepEqual((await read('Title\r\n\r\na,b\r\n"x\r\ny",1\r\n,\r\nz,2\r\n')).lines, [4, 7])
    assert.deepEqual((await read('[\r\n{"a":\r\n1},\r\n\r\n{"a":2}]')).lines, [2, 5])
  })

  it('gives the line of a bad row', async () => {
    await refuses('a,b\n1,2\n1,2,3\n', /^Line 3: the row has 3 cells/)
    await refuses('a,b\n1,2\n1\n3,4\n', /^Line 3: .*--short-rows/)
    await refuses('a,b\n1,2\n"1,2\n3,4\n', /^Line 3: a quote/)
    await refuses('a,b\n1,2\n"1,2\n3 "x" y,4\n', /^Line 3: a quote/)
    await refuses('{"a":1}\n{"a":}\n', /^Line 2: .*not valid JSON/)
    await refuses('{"a":1}\n{"a":"b\n{"a":3}\n', /^Line 2: .*not valid JSON.*"b$/)
    await refuses('[{"a":1},\n{"a":N\n},\n{"a":3}]', /^Line 2: .*not valid JSON.*:N$/)
    await refuses('{"a":1}\r\n'.repeat(20_000) + '{"a":NaN}\r\n', /^Line 20001: .*NaN/)
    await refuses('[{"a":1},\n]', /^Line 2: .*\(unexpected token '\]'\).*no comma before/)
    await refuses('```csv\na,b\n1,2\n```\n', /^Line 4: the row has only 1 .*: "```"/)
    await refuses('a,b\n1,x\0\n', /^Line 2: .*a NUL character after "1,x". Remove it/)
    await refuses('{"a":1}\n{"a":1,"a":2}\n', /^Line 2: the name "a" stands twice/)
    await refuses('[{"a":1},\n{"a":2}', /^Line 2: .*cut short/)
    await refuses('[{"a":1},\n7]', /^Line 2: expected \{/)
    await refuses('a,b\n1,2\n1,\0\n', /^Line 3: .*there is a NUL/)
    await refuses('a,a\n1,2\n', /^Line 1: two columns are named "a"/)
  })

  it('stops at a row without end instead of filling memory', async () => {
    await refuses('{"a":"' + 'x'.repeat(9_000_000), /^Line 1: .*too large/)
    await refuses('{"a":' + '['.repeat(1000), /nested/)
  })

  it('lists the real columns for an unknown one', async () => {
    await refuses(table(ROWS), /no column "town". The columns are "zip", "city", "note"/, {
      wanted: ['town']
    })
    await refuses('id,ID\n1,2\n', /could be any of "id", "ID"/, { wanted: ['Id'] })
  })

  it('names the flag that settles what is ambiguous', async () => {
    const cases = [
      ['a,b;c\n1,2;3\n', /--delimiter/, { delimiter: ';' }, [{ 'a,b': '1,2', c: '3' }]],
      [
        '1,x\n2,y\n',
        /--columns/,
        { columns: ['n', 's'] },
        [
          { n: '1', s: 'x' },
          { n: '2', s: 'y' }
        ]
      ],
      [
        'a,b\n1,2\n3\n',
        /--short-rows/,
        { shortRows: true },
        [
          { a: '1', b: '2' },
          { a: '3', b: '' }
        ]
      ]
    ]
    for (const [contents, message, flags, rows] of cases) {
      await refuses(contents, message)
      assert.deepEqual((await read(contents, flags)).rows, rows)
    }
  })

  it('says what a file is that it cannot read', async () => {
    await refuses(gzipSync('a,b\n').subarray(0, -3), /gzip file is damaged/)
    await refuses('PK\x03\x04rest', /workbook/)
    await refuses(' \n', /is empty/)
    await refuses('a,b\n', /--encoding klingon is not known/, { encoding: 'klingon' })
    await assert.rejects(openRows(join(dir, 'absent')), /There is no file/)
    await assert.rejects(openRows(dir), /is a directory/)
  })

  it('is not misled by a quoted comma and space in a file of semicolons', async () => {
    const written = [
      { id: '0', one: '', two: ', ' },
      { id: '0', one: '', two: ',' },
      { id: '0', one: '', two: '' }
    ]
    assert.deepEqual((await read(table(written, ';', '\n'), { wanted: ['id'] })).rows, written)
  })

  it('reads back any table that was written by the rules', async () => {
    const cell = fc.string({ unit: fc.constantFrom(...'ab ,;"\t\r\n|é😀'), maxLength: 6 })
    const rows = fc.array(
      fc.record({ id: fc.nat().map(String), one: cell, two: cell }, { noNullPrototype: true }),
      { minLength: 1 }
    )
    await fc.assert(
      fc.asyncProperty(
        rows,
        fc.constantFrom(',', ';', '\t'),
        fc.constantFrom('\n', '\r\n', '\r'),
        async (written, delimiter, lineEnd) => {
          assert.deepEqual(
            (await read(table(written, delimiter, lineEnd), { wanted: ['id'] })).rows,
            written
          )
        }
      )
    )
  })

  it('reads any JSON the same wherever its chunks are cut', async () => {
    const rows = fc.array(
      fc.dictionary(
        fc.string({ unit: 'grapheme' }),
        fc.jsonValue({ stringUnit: 'binary', maxDepth: 3 }),
        { maxKeys: 3 }
      ),
      { maxLength: 4 }
    )
    await fc.assert(
      fc.asyncProperty(rows, fc.integer({ min: 4, max: 40 }), async (written, step) => {
        const bytes = Buffer.from(JSON.stringify(written, null, 1))
        const chunks = Array.from({ length: Math.ceil(bytes.length / step) }, (_, at) =>
          bytes.subarray(at * step, (at + 1) * step)
        )
        const found = await collect(jsonRows(decode(chunks)))
        assert.deepEqual(
          found.map(row => toJson(row.cells)),
          written.map(row => JSON.stringify(row))
        )
      })
    )
  })

  describe('with types', () => {
    async function column(...cells) {
      const file = await openTyped(saved(`id,x\n${cells.map(cell => `k,${cell}\n`).join('')}`))
      return (await collect(file.rows)).map(row => row.values.x)
    }

    it('makes numbers of a column that loses nothing by it', async () => {
      assert.deepEqual(await column('1', '-2.5', '', '3.0', '1e-7', '0'), [
        1,
        -2.5,
        null,
        3,
        1e-7,
        0
      ])
      assert.deepEqual(await column('9.90', '12.25', '3'), [9.9, 12.25, 3])
    })

    it('keeps the whole column text if one cell would lose something', async () => {
      for (const cell of [
        '00501',
        '+47',
        '1234567890123456789',
        '0.12345678901234567891',
        '1.10',
        '1E5',
        '0x10',
        'Infinity',
        '1e+999'
      ]) {
        assert.deepEqual(await column('1.9', cell), ['1.9', cell])
      }
    })

    it('says why a column of mostly numbers stays text', async () => {
      const notices = []
      await openTyped(saved('id,x\na,1\nb,2\nc,ask\n'), { notice: line => notices.push(line) })
      assert.deepEqual(notices, ['The column "x" stays text, because of "ask" on line 4.'])
    })

    it('refuses a file that changes between its two readings', async () => {
      for (const changed of ['id,x\na,1\n', 'id,x\na,1\nb,2\nc,3\n', 'id,x\na,1\nb,007\n']) {
        const file = await openTyped(saved('id,x\na,1\nb,2\n'))
        saved(changed)
        await assert.rejects(collect(file.rows), {
          code: 'INVALID_ARGUMENT',
          message: /file changed/
        })
      }
    })

    it('keeps the types of JSON, and the digits of long numbers', async () => {
      const file = await openTyped(
        saved('{"a":"1","b":1.50}\n{"Long":1234567890123456789,"c":[0.12345678901234567891,null]}')
      )
      assert.deepEqual(file.columns, ['a', 'b', 'Long', 'c'])
      assert.equal(file.column('long'), 'Long')
      assert.deepEqual(
        (await collect(file.rows)).map(row => row.values),
        [
          { a: '1', b: 1.5 },
          { Long: 1234567890123456789n, c: ['0.12345678901234567891', null] }
        ]
      )
    })
  })
})
