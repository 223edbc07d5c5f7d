import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { SharedStrings } from '../../../dist/programs/files/formats/shared-strings.js'
import { typedFiles } from '../../support/files.js'

const sample = name => readFileSync(new URL(`samples/${name}`, import.meta.url))

describe('files that are not plain text', () => {
  const { read, refuses } = typedFiles()
  const workbook = sample('orders.xlsx')
  const parquet = sample('orders.parquet')

  it('gives the table in a workbook, with what its formats mean', async () => {
    const { rows, notes } = await read(workbook)
    assert.deepEqual(rows.map(Object.values), [
      [1, '00501', 'Nuts & <bolts>', 9.9, '2024-03-04', '09:30:00', true],
      [2, '10001', null, 1000.5, '1999-12-31', '23:59:59', false]
    ])
    assert.match(notes, /sheet "Orders" is read, not "About", "Staff". --sheet/)
    assert.deepEqual((await read(sample('mac.xlsx'))).rows, [{ name: 'Åse', day: '2024-03-04' }])
  })

  it('takes the sheet that is named, or that has the columns named', async () => {
    const staff = [{ name: 'Åse', since: '2020-02-29T08:15:00' }]
    assert.deepEqual((await read(workbook, { sheet: 'staff' })).rows, staff)
    assert.deepEqual((await read(workbook, { wanted: ['since'] })).rows, staff)
    await refuses(workbook, /The sheets are "About", "Orders", "Staff"/, { sheet: 'Stock' })
    await refuses('a,b\n1,2\n', /has no sheets/, { sheet: 'Stock' })
  })

  it('keeps the text of a workbook on disk once it outgrows memory', () => {
    const strings = new SharedStrings(100)
    const texts = ['a', '', 'Łódź', '', '東京'.repeat(99), 'z']
    for (const text of texts) strings.add(text)
    assert.deepEqual(
      [...texts, 'one more'].map((_, at) => strings.at(at)),
      [...texts, undefined]
    )
    strings.close()
  })

  it('gives the rows of each group in a Parquet file', async () => {
    const at = '2024-03-04T09:30:00.123456Z'
    assert.deepEqual((await read(parquet)).rows.map(Object.values), [
      [9007199254740993n, '00501', 0.1, 9.9, '2024-03-04', at, ['a', 'b']],
      [5n, 'Łódź', null, -0.05, '1969-12-31', null, []],
      [6n, null, 2.5, null, null, null, null]
    ])
  })

  it('unpacks any format from gzip', async () => {
    for (const plain of ['a,b\n1,x\n', '[{"a":1}]', workbook, parquet]) {
      const { rows } = await read(plain)
      assert.deepEqual((await read(gzipSync(plain))).rows, rows)
    }
  })

  it('names the format of a file that is cut short', async () => {
    await refuses(workbook.subarray(0, -40), /workbook is damaged or cut short/)
    await refuses(parquet.subarray(0, -40), /Parquet file cannot be read/)
  })
})
