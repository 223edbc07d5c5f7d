import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { createPeer } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { whereFromFlags } from '../../../dist/programs/cli/table/where.js'
import { run, workspace } from '../../support/command-line.js'

describe('a value in --where', () => {
  const columns = [
    { name: 'plain', types: ['number'] },
    { name: 'german', types: ['number'], spelling: { decimal: ',', thousands: '.' } },
    { name: 'day', types: ['text'], spelling: { dates: 'dmy' } },
    { name: 'iso', types: ['text'], spelling: { dates: 'ymd' } },
    { name: 'written', types: ['text'], spelling: { dates: 'text' } },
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
      ['day', '5/6/2021', '2021-06-05'],
      ['day', '2021-06-05', '2021-06-05'],
      ['iso', '12/30/2021', '2021-12-30'],
      ['iso', '2021/6', '2021-06'],
      ['written', '5/6/2021', '5/6/2021'],
      ['mixed', '9007199254740995', '9007199254740995']
    ]
    for (const [name, text, value] of cases) {
      assert.deepEqual(where(`${name}=${text}`), { [name]: { eq: value } }, `${name}=${text}`)
    }
  })

  it('is refused where it would match other rows than were meant', () => {
    const cases = [
      ['plain!=9007199254740995', /is the same as/],
      ['plain=1,2', /is not one/],
      ['iso>5/6/2021', /not clear which day/],
      ['iso>6/2021', /holds dates, and "6\/2021" is not one/],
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

  it('is the cells as typed, from a workbook in a plain import', async () => {
    const workbook = readFileSync(new URL('../files/samples/orders.xlsx', import.meta.url))
    const { stderr } = await command('import - --key zip --value price --sheet Orders', workbook)
    assert.match(stderr, /Columns: "id" text, "zip" text, .*\n$/)
    assert.deepEqual([await peer.get('00501'), await peer.get('10001')], ['9.9', '1000.5'])
  })
})
