import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { createPeer } from 'rangemesh'
import { facts } from 'rangemesh/facts'
import { tables } from 'rangemesh/tables'
import { matcher, parseWhere } from '../../../dist/layers/tables/condition.js'
import { changesFromFlags } from '../../../dist/programs/cli/table/changes.js'
import { whereFromFlags } from '../../../dist/programs/cli/table/where.js'
import { run, workspace } from '../../support/command-line.js'

describe('a value in --where', () => {
  const columns = [
    { name: 'plain', types: ['number'] },
    { name: 'german', types: ['number'], spelling: { decimal: ',', thousands: '.' } },
    { name: 'day', types: ['text'], spelling: { dates: 'dmy' } },
    { name: 'iso', types: ['text'], spelling: { dates: 'ymd' } },
    { name: 'utc', types: ['text'], spelling: { dates: 'ymd', example: '2020-01-02T03:04Z' } },
    { name: 'written', types: ['text'], spelling: { dates: 'text', example: '1/2/2020' } },
    { name: 'mixed', types: ['number', 'text'] }
  ]
  const where = flag => whereFromFlags([flag], { name: 't', columns })

  it('is read by the rules of its column', () => {
    const cases = [
      ['plain', '2.750', 2.75],
      ['plain', 'NA', null],
      ['plain', '0.29999999999999999', 0.3],
      ['german', '2.750', 2750],
      ['german', '7,5', 7.5],
      ['german', '7.5', 7.5],
      ['iso', 'NA', null],
      ['iso', '"soon"', 'soon'],
      ['written', '5/6/2021', '5/6/2021'],
      ['mixed', '9007199254740995', '9007199254740995']
    ]
    for (const [name, text, value] of cases) {
      assert.deepEqual(where(`${name}=${text}`), { [name]: { eq: value } }, `${name}=${text}`)
    }
  })

  const matching = (flag, values) => {
    const matches = matcher(parseWhere(where(flag)))
    return values.filter(value => matches({ [/^\w+/.exec(flag)[0]]: value }))
  }

  it('means all of a year, a month or a day, among dates', () => {
    const days = ['2011-12-31', '2012-01-01', '2012-01-31T23:59:59Z', '2012-12-31', '2013-01-01']
    const cases = [
      ...['2012-01', '2012/1', '1/2012', 'Jan 2012', '"January 2012"'].map(m => [`iso=${m}`, 1, 3]),
      ['iso=2012', 1, 4],
      ['iso<=2012', 0, 4],
      ['iso<2012', 0, 1],
      ['iso>2012', 4, 5],
      ['iso>=2012', 1, 5],
      ['iso=1/31/2012', 2, 3],
      ['iso<=2012-01-31', 0, 3],
      ['iso>2012-01-31 and iso<2013', 3, 4],
      ['day>=1/2/2012', 3, 5],
      ['utc=2012-01-31 23:59:59.000+00:00', 2, 3]
    ]
    for (const [flag, from, to] of cases) {
      assert.deepEqual(matching(flag, [null, ...days]), days.slice(from, to), flag)
    }
    assert.deepEqual(matching('iso!=2012', [null, ...days]), [null, days[0], days[4]])
  })

  it('means one instant if it has a time, however that is written', () => {
    const clocks = ['00:00', '00:00:00', '10:00', '10:00:00', '10:00:00.000', '10:00:00.05']
    clocks.push('10:00:00.5', '10:00:00.500', '10:00:00.55', '10:00:30', '10:01')
    const instant = text => Date.parse(text.replace(/(T[\d:.]+).*/, '$1Z'))
    const signs = { '=': [0], '!=': [-1, 1], '<': [-1], '<=': [-1, 0], '>': [1], '>=': [0, 1] }
    for (const zone of ['', 'Z', '+01:00', '-05:00']) {
      const times = clocks.map(clock => `2012-01-05T${clock}${zone}`)
      const stored = ['2012-01-04', '2012-01-05', ...times, '2012-01-06']
      for (const [symbol, wanted] of Object.entries(signs)) {
        for (const time of times) {
          const meant = stored.filter(at => wanted.includes(Math.sign(instant(at) - instant(time))))
          assert.deepEqual(matching(`iso${symbol}${time}`, stored), meant, symbol + time)
        }
      }
    }
  })

  it('is true or false as any program writes that in CSV', () => {
    const words = ['true', 'TRUE', 'True', 'FALSE']
    assert.deepEqual(matching('mixed=true', words), words.slice(0, 3))
    assert.deepEqual(matching('mixed!=true', words), ['FALSE'])
    assert.deepEqual(matching('mixed="true"', words), ['true'])
  })

  it('is a whole day in --set', () => {
    const set = flag => changesFromFlags([flag], { name: 't', columns })
    assert.deepEqual(set('day=5/6/2021'), { day: '2021-06-05' })
    for (const flag of ['day=banana', 'day=2021-06']) assert.throws(() => set(flag), /holds dates/)
  })

  it('is refused where it would match other rows than were meant', () => {
    const cases = [
      ['plain!=9007199254740995', /is the same as/],
      ['plain=1,2', /is not one/],
      ['iso>5/6/2021', /not clear which day/],
      ...['banana', '12', '2012-13', '2012-02-30', '2012-01-0', '20120105', 'Jan 12'].flatMap(
        text =>
          ['=', '!=', '<='].map(symbol => [`iso${symbol}${text}`, /holds dates, and .* is not one/])
      ),
      ['utc>2021-06-01T10:00+02:00', /in another zone/],
      ['written=banana', /as they were written.*as in 1\/2\/2020/],
      ['written=2021-06-05', /as they were written.*as in 1\/2\/2020/],
      ['written<=2021-06', /do not sort by day/],
      ['written>=2021-06-01', /do not sort by day.*--dates/]
    ]
    for (const [flag, message] of cases) {
      assert.throws(() => where(flag), { code: 'INVALID_ARGUMENT', message })
    }
  })
})

describe('what an import stores', () => {
  workspace()
  let peer
  before(async () => {
    peer = await createPeer({ name: 'solo' })
  })
  after(() => peer.close())

  async function command(line, input) {
    const result = await run(line.split(' '), { invite: peer.invite, input })
    assert.equal(result.status, 0, result.stderr)
    return result
  }
  const first = 'id;price;day\n9007199254740995;7,5;30.12.2021\n'
  const second = 'ID;Price;Day\n4;2.750;5.6.2021\n'

  it('is followed by the next file and by --where, in a table', async () => {
    await command('table import t -', first)
    const { stderr } = await command('table import t -', second)
    assert.match(stderr, /Columns: "id" text, "price" number, "day" date.\n$/)
    await command('table delete t --where id!=4 --where price=7,5 --where day>1.7.2021')
    assert.deepEqual(await (await tables(peer).open('t')).select().toArray(), [
      { id: '4', price: 2750, day: '2021-06-05' }
    ])
  })

  it('is followed by the next file and by find, in facts', async () => {
    await command('facts import - --db d --category C', first)
    await command('facts import - --db d --category C', second)
    const { stdout } = await command('facts find day --to 1.7.2021 --show price --db d')
    assert.match(stdout, /^\S+\t2021-06-05\t2750\n$/)
  })

  it('is found in facts by a date as its file wrote it', async () => {
    await command('facts import - --db e --category C', 'n,day\n1,5-Jun-2021\n2,6-Jun-2021\n')
    const { stdout } = await command('facts find day --equals 5-Jun-2021 --db e')
    assert.match(stdout, /^\S+\t2021-06-05\n$/)
  })

  it('is known for dates where the first rows of a table have none', async () => {
    const table = await tables(peer).create('late', { grid: ['day'], cellRows: 50 })
    const days = ['2012-01-05', '2012-12-31', '2013-01-01'].map(day => ({ day }))
    await table.insert([...Array.from({ length: 400 }, () => ({ day: null })), ...days])
    const { stdout } = await command('table select late --where day<=2012 --order-by day')
    assert.equal(stdout, 'day\n2012-01-05\n2012-12-31\n')
  })

  it('is found in facts by its year or its day, and never by a value of another type', async () => {
    const times = ['2012-01-05T10:00:00Z', '2012-01-05T10:00:00.5Z', '2013-01-01T00:00:00Z']
    await facts(peer, 'f').write(tx => {
      for (const [n, text] of times.entries()) {
        const x = tx.create('C')
        for (const fact of Object.entries({ n, text, date: new Date(text) })) tx.add(x, ...fact)
      }
    })
    const find = async flags => {
      const line = `facts find ${flags} --show n --db f`
      const { status, stdout, stderr } = await run(line.split(' '), { invite: peer.invite })
      return status === 0 ? stdout.match(/\d$/gm).sort().join() : stderr
    }
    assert.equal(await find('text --to 2012'), '0,1')
    assert.equal(await find('text --to 2012-01-05T10:00'), '0')
    assert.equal(await find('date --equals 2012-01-05'), '0,1')
    assert.match(await find('text --equals banana'), /holds dates, and "banana" is not one/)
    assert.match(await find('n --from banana'), /holds number values, and "banana" is not one/)
  })

  it('is the cells as typed, from a workbook in a plain import', async () => {
    const workbook = readFileSync(new URL('../files/samples/orders.xlsx', import.meta.url))
    const { stderr } = await command('import - --key zip --value price --sheet Orders', workbook)
    assert.match(stderr, /Columns: "id" text, "zip" text, .*\n$/)
    assert.deepEqual([await peer.get('00501'), await peer.get('10001')], ['9.9', '1000.5'])
  })
})
