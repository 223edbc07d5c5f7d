import assert from 'node:assert/strict'
import fc from 'fast-check'
import { typedFiles } from '../../support/files.js'

describe('the types of columns', () => {
  const { read, refuses } = typedFiles()

  function csv(cells, { name = 'x', delimiter = ',' } = {}) {
    const quote = cell => (cell.includes(delimiter) ? `"${cell}"` : cell)
    return `name${delimiter}${name}\n${cells.map(cell => `k${delimiter}${quote(cell)}\n`).join('')}`
  }
  async function column(cells, options = {}) {
    const { rows, notes } = await read(csv(cells, options), { ...options, delimiter: undefined })
    return { values: rows.map(row => row[options.name ?? 'x']), notes }
  }
  async function gives(cells, values, note, options) {
    const found = await column(cells, options)
    assert.deepEqual(found.values, values)
    assert.match(found.notes, note)
  }
  const stays = (cells, note, options) => gives(cells, cells, note, options)
  const semicolons = { delimiter: ';' }

  describe('numbers', () => {
    it('are read as people write them', async () => {
      await gives(['.25', '-.5', '3'], [0.25, -0.5, 3], /^$/)
      await gives(['7.5', '18.20', '4'], [7.5, 18.2, 4], /"18.20" on line 3 loses its last zero/)
      await gives(['7,5', '18,25', '4'], [7.5, 18.25, 4], /decimal comma/, semicolons)
      await gives(['1.234,5', '7'], [1234.5, 7], /read as 1234.5/, semicolons)
      await gives(['1,234.5', '12,34,567'], [1234.5, 1234567], /read as 1234.5/)
      await gives(['1\u00a0234', '−7', '+2'], [1234, -7, 2], /read as 1234/)
      await gives(['7.5', '7.50'], [7.5, 7.5], /last zero/, { name: 'unit price' })
    })

    it('come back from the ways of any language, once the mark is given', async () => {
      const locales = { 'en-US': '.', 'de-CH': '.', 'en-IN': '.', 'de-DE': ',', 'sv-SE': ',' }
      const numbers = fc.array(fc.integer({ min: -1e12, max: 1e12 }), { minLength: 1 })
      await fc.assert(
        fc.asyncProperty(numbers, fc.constantFrom(...Object.keys(locales)), async (all, locale) => {
          const values = all.map(number => number / 1000)
          const cells = values.map(value => value.toLocaleString(locale))
          const options = { ...semicolons, decimal: locales[locale], number: ['x'] }
          assert.deepEqual((await column(cells, options)).values, values)
        }),
        { numRuns: 30 }
      )
    })

    it('take NA for a missing value, which text does not', async () => {
      await gives(['2', 'NA', '#DIV/0!', '4'], [2, null, null, 4], /no value for "NA" on line 3/)
      await stays(['NO', 'NA', 'none'], /^$/, { name: 'country' })
    })

    it('stop where a point may stand for thousands', async () => {
      const doubt = /^Line 2: "2.750" .* is 2.75 with --decimal \. and 2750 with --decimal ,/
      await refuses(csv(['2.750', '31.000'], semicolons), doubt)
      await refuses(csv(['2.750', '80']), doubt)
      await gives(['2.750', '80'], [2750, 80], /^$/, { ...semicolons, decimal: ',' })
      await gives(['2.750', '80'], [2.75, 80], /^$/, { ...semicolons, decimal: '.' })
      await gives(['2.750', '31.125'], [2.75, 31.125], /read as 2.75\. If not, give --decimal/)
    })

    it('take the mark that another column proves', async () => {
      assert.deepEqual((await read('a;b\n2.750;0,5\n')).rows, [{ a: 2750, b: 0.5 }])
      assert.deepEqual((await read('a;b\n2.750;0.5\n')).rows, [{ a: 2.75, b: 0.5 }])
    })

    it('leave what may be a code as text, and name the flag', async () => {
      const codes = [
        ['00777', '12345'],
        ['2.9', '2.10'],
        ['912 345 678', '987 654 321'],
        ['10.100.200.100', '192.168.100.200'],
        ['$4', '$5.50']
      ]
      for (const cells of codes) await stays(cells, /stays text.*--number/)
    })

    it('are made by --number, which stops at a word or a second unit', async () => {
      const number = { number: ['X'] }
      await gives(['007', '$1,200.50', '($3)'], [7, 1200.5, -3], /without its "\$"/, number)
      await refuses(csv(['1', 'ask']), /^Line 3: "ask" in the column "x" is no number/, number)
      await refuses(csv(['1 kg', '5 g']), /^Line 3: "5 g"/, number)
      await refuses(csv(['1']), /both --number and --text/, { ...number, text: ['x'] })
    })

    it('are noted where they may be dates that lost their format', async () => {
      await gives(['45355', '45621'], [45355, 45621], /counts days/, { name: 'Order date' })
      await gives(['45355', '45621'], [45355, 45621], /^$/, { name: 'salary' })
    })
  })

  describe('dates', () => {
    it('become ISO where the column settles the order', async () => {
      await gives(['5/6/2021', '12/30/2021', 'NA'], ['2021-05-06', '2021-12-30', null], /is dates/)
      await gives(['5.6.2021', '30.12.2021'], ['2021-06-05', '2021-12-30'], /is dates/)
      await gives(['5 Jun 2021', 'March 3rd, 2020'], ['2021-06-05', '2020-03-03'], /is dates/)
      await gives(['2021/6/5 12:05 AM'], ['2021-06-05T00:05'], /is dates/)
      await stays(['2021-06-05 10:00:00', '2021-06-06 11:00:00'], /^$/)
    })

    it('stay text where it does not, and name the flag', async () => {
      await stays(['5/6/2021', '7/8/2021'], /day or the month first. Give --dates dmy/)
      await stays(['5/6/21', '12/30/21'], /no century.*--dates/)
      await stays(['13/6/2021', '6/13/2021'], /"6\/13\/2021" on line 3 is no date/)
    })

    it('obey --dates, which stops at a day that does not exist', async () => {
      await gives(['5/6/21', '1/1/70'], ['2021-06-05', '1970-01-01'], /is dates/, { dates: 'dmy' })
      await stays(['5/6/2021', '12/30/2021'], /^$/, { dates: 'text' })
      await refuses(csv(['1/2/2021', '29/2/2021']), /^Line 3: .*no date/, { dates: 'dmy' })
    })
  })

  describe('in JSON', () => {
    const values = async (cells, options) =>
      (await read(cells.map(cell => `{"x":${cell}}\n`).join(''), options)).rows.map(({ x }) => x)

    it('are one for a column with a long whole number, at any depth', async () => {
      assert.deepEqual(await values(['7', '9007199254740995']), [7n, 9007199254740995n])
      assert.deepEqual(await values(['{"id":7}', '{"id":9007199254740995}']), [
        { id: 7n },
        { id: 9007199254740995n }
      ])
    })

    it('are numbers however many digits a double is printed with', async () => {
      assert.deepEqual(await values(['0.29999999999999999', '2']), [0.3, 2])
    })

    it('keep the digits of a fraction that a double would lose, at any depth', async () => {
      const long = '12345678901234567.89'
      const { rows, notes } = await read(`{"x":${long},"y":{"z":[${long},2]}}`)
      assert.deepEqual(rows, [{ x: long, y: { z: [long, '2'] } }])
      assert.match(notes, /Inside "y.z", .* is too long for a number/)
      assert.deepEqual(await values([long], { number: ['x'] }), [Number(long)])
    })

    it('leave a number in quotes to --number', async () => {
      assert.deepEqual(await values(['"7"', '8']), ['7', 8])
      assert.deepEqual(await values(['"7"', '8'], { number: ['x'] }), [7, 8])
    })
  })

  describe('booleans', () => {
    const state = { name: 'state' }

    it('are true and false, as any program writes them', async () => {
      await gives(['true', 'FALSE', 'True', ''], [true, false, true, null], /^$/, state)
      await gives(['false', 'NA'], [false, null], /no value for "NA" on line 3/)
    })

    it('stay text beside other words, under --text, and where text is stored', async () => {
      await stays(['true', 'maybe'], /^$/, state)
      await stays(['yes', 'no'], /^$/, state)
      await stays(['TRUE', 'false'], /^$/, { text: ['x'] })
      await stays(['TRUE', 'false'], /^$/, { held: [{ name: 'x', types: ['text'] }] })
    })
  })

  describe('of a file that is added', () => {
    const holding = (type, spelling) => ({
      held: [{ name: 'x', types: [type], spelling }],
      mustFollow: true
    })

    it('follow the stored names, unless two could be meant', async () => {
      const held = ['id', 'unit_price'].map(name => ({ name, types: ['number'] }))
      assert.deepEqual((await read('ID,Unit Price\n1,2\n', { held })).columns, ['id', 'unit_price'])
      assert.deepEqual((await read('ID,Id\n1,2\n', { held })).columns, ['ID', 'Id'])
    })

    it('follow the stored types and spellings', async () => {
      await gives(['501'], ['501'], /is text, like/, holding('text'))
      await gives(['TRUE', 'false'], [true, false], /^$/, holding('boolean'))
      await gives(['2.750'], [2750], /read as 2750/, holding('number', { decimal: ',' }))
      await gives(['5/6/2021'], ['2021-06-05'], /is dates/, holding('text', { dates: 'dmy' }))
    })

    it('stop at a cell that does not fit', async () => {
      await refuses(csv(['1', 'ask']), /^Line 3: .*does not fit.*--text/, holding('number'))
      await refuses(csv(['007']), /--number/, holding('number'))
      await refuses(csv(['5/6/2021']), /--dates dmy/, holding('text', { dates: 'ymd' }))
    })
  })
})
