import assert from 'node:assert/strict'
import { readFileSync, writeFileSync } from 'node:fs'
import { openRows } from '../../../dist/programs/files/reader.js'
import { toJson } from '../../../dist/programs/files/row.js'
import { workspace } from '../../support/command-line.js'

const sample = name => readFileSync(new URL(`samples/parquet/${name}.parquet`, import.meta.url))

describe('a Parquet file', () => {
  const path = workspace()

  /** The rows as JSON text, which keeps every digit. */
  async function read(contents) {
    writeFileSync(path('file'), contents)
    const rows = []
    for await (const { cells } of (await openRows(path('file'))).rows) rows.push(toJson(cells))
    return rows
  }
  const refuses = (contents, message) =>
    assert.rejects(read(contents), { code: 'INVALID_ARGUMENT', message })
  const row = (...members) => `{${members.join(',')}}`

  it('gives each simple type whole, at the top and deep in maps, lists and structs', async () => {
    const simple = [
      '"bool":true',
      '"int8":-128',
      '"uint32":4294967295',
      '"int64":-9223372036854775808',
      '"uint64":18446744073709551615',
      '"half":0.1',
      '"float":0.1',
      '"double":0.30000000000000004',
      '"decimal32":-0.05',
      '"decimal64":1234567890123456.78',
      '"decimal128":-12345678901234567.89',
      '"string":"Łódź"',
      '"text":"Łódź"',
      '"bytes":"/wA="',
      '"uuid":"00112233-4455-6677-8899-aabbccddeeff"',
      '"json":{"id":9007199254740993,"2":[1.50,null]}',
      '"date":"0001-01-01"',
      '"timeMs":"07:20:00.005"',
      '"timeUs":"07:20:00"',
      '"timeNs":"00:00:00.000000001"',
      '"local":"1969-12-31T23:59:59.999"',
      '"utcUs":"2024-03-04T09:30:00Z"',
      '"utcNs":"2024-03-04T09:30:00.000000001Z"',
      '"null":null'
    ]
    assert.deepEqual(await read(sample('types')), [
      row(...simple, `"deep":{"key":[${row(...simple)}]}`)
    ])
  })

  it('keeps odd names, tells empty from null, and gives a column of bytes one form', async () => {
    assert.deepEqual(await read(sample('shapes')), [
      '{"a.b":1,"a":{"b":4,"__proto__":5},"lists":[[1,null],[],null],"map":{"7":"x","2":null},"hash":"YWJj","real":null}',
      '{"a.b":2,"a":{"b":null,"__proto__":null},"lists":[],"map":{},"hash":null,"real":"Infinity"}',
      '{"a.b":3,"a":null,"lists":null,"map":null,"hash":"/w==","real":"-Infinity"}'
    ])
  })

  it('may have the types and lists of older writers', async () => {
    assert.deepEqual(await read(sample('int96')), ['{"at":["1500-01-01T00:00:00.000001000Z"]}'])
    assert.deepEqual(await read(sample('old')), [
      row(
        '"ms":"2024-03-04T09:30:00Z"',
        '"us":"2024-03-04T09:30:00.000001Z"',
        '"mood":"calm"',
        '"prices":[12345678901234567.89]',
        '"tuples":[{"n":1},{"n":2}]',
        '"lists":[[1,2],[]]'
      )
    ])
  })

  it('may have times in UTC, intervals, infinite dates and geometry', async () => {
    assert.deepEqual(await read(sample('duckdb')), [
      row(
        '"time":"14:30:00Z"',
        '"spans":["P1Y2M3DT1H2M3.5S","PT0S"]',
        '"days":["infinity","-infinity","+300000-01-01"]',
        '"moments":["infinity","-infinity"]',
        '"place":{"type":"Point","coordinates":[1.5,2]}'
      )
    ])
  })

  it('gives the values of variants whole, shredded or not', async () => {
    const [id, price] = ['"id":9007199254740993', '"price":12345678901234567.89']
    const [tags, at] = ['"tags":["a",null]', '"at":"2024-03-04T09:30:00Z"']
    const list = JSON.stringify([
      ...[true, -5, 0.1, 0.25, -1.5, '2024-03-04', '07:20:00', '2024-03-04T09:30:00.000000001'],
      ...['/w==', '00112233-4455-6677-8899-aabbccddeeff', 'é'.repeat(40)]
    ])
    const rows = (...objects) => [...objects, list, 'null'].map(value => `{"v":${value}}`)
    const none = '"id":"none"'
    assert.deepEqual(await read(sample('variant')), rows(row(id, price, tags), row(none, at)))
    assert.deepEqual(await read(sample('shredded')), rows(row(price, id, tags), row(at, none)))
  })

  it('may have an empty column under any codec', async () => {
    const [first] = await read(sample('codecs'))
    const values = Object.values(JSON.parse(first))
    assert.deepEqual(values, [...Array(6).fill('intact'), ...Array(6).fill(null)])
  })

  it('is refused if a page does not match its checksum', async () => {
    const file = sample('codecs')
    file[file.indexOf('intact')] ^= 1
    await refuses(file, /a page of "none" does not match its checksum/)
  })

  it('is refused if the header of a page lacks a count', async () => {
    const file = sample('old')
    // The first field of the first data page's header, its count of values, gets another number.
    file[file.indexOf('2c15', 0, 'hex') + 1] = 0x55
    await refuses(file, /a page of "ms" has a damaged header/)
  })

  it('is refused if two columns have one name, at any depth', async () => {
    await refuses(sample('twice'), /Two columns are named "id"/)
    await refuses(sample('twice-nested'), /Two columns are named "owner.id"/)
  })

  it('is refused with the name of what is not read', async () => {
    await refuses(sample('bson'), /"owner.doc" has the Parquet type BSON, which is not read/)
    await refuses(sample('lzo'), /"id" is compressed with LZO, which is not read/)
    await refuses(sample('encrypted-column'), /"id" is encrypted/)
    await refuses(sample('encrypted'), /Parquet file is encrypted/)
  })

  it('is not taken for text when only its first bytes are left', async () => {
    await refuses('PAR1', /Parquet file cannot be read/)
  })
})
