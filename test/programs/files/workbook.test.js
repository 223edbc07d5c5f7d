import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { typedFiles } from '../../support/files.js'

const sample = writer => readFileSync(new URL(`samples/workbooks/${writer}.xlsx`, import.meta.url))
const LIBRARIES = ['openpyxl', 'xlsxwriter']

describe('a workbook', () => {
  const { read, refuses } = typedFiles()

  async function gives(sheet, values, writers = [...LIBRARIES, 'libreoffice']) {
    for (const writer of writers) {
      const { rows } = await read(sample(writer), { sheet })
      assert.deepEqual({ [writer]: rows.map(({ value }) => value) }, { [writer]: values })
    }
  }

  it('gives times to the millisecond, and past 24 hours', async () => {
    await gives('times', [
      '00:00:09.580',
      '00:01:23.456',
      '23:59:59.700',
      '24:00:00',
      '1000:00:00',
      '-01:30:00',
      '2024-03-04T09:30:00'
    ])
  })

  it('gives dates before 1900, however its writer counts them', async () => {
    await gives('days', [
      '1850-01-01',
      '1899-06-01T06:00:00',
      '1900-03-01',
      '2024-03-04T09:30:00.250',
      '9999-12-31'
    ])
  })

  it('gives the first days of 1900 as its writer shows them', async () => {
    await gives('1900', ['1900-01-02', '1900-02-28'], LIBRARIES)
    // LibreOffice shows the same numbers a day earlier.
    await gives('1900', ['1900-01-01', '1900-02-27'], ['libreoffice'])
  })

  it('gives codes with their zeros and dashes, and amounts as numbers', async () => {
    await gives('codes', ['012-34-5678', '00501-1234', '00501', '06 12 34 56 78', 'INV-0042'])
    await gives('amounts', [1234, 1234, 5, 0.25, 7, 7.5])
  })

  it('gives the results of formulas, and is refused if they were never calculated', async () => {
    await gives('formulas', [7, 14, 0], ['libreoffice'])
    await gives('heading', [7], ['libreoffice'])
    for (const file of LIBRARIES.map(sample)) {
      await refuses(file, /^Line 3: the cell in "value" is a formula that/, { sheet: 'formulas' })
      await refuses(file, /^Line 1: a cell is a formula that was never/, { sheet: 'heading' })
    }
  })
})
