import assert from 'node:assert/strict'
import { createPeer } from 'rangemesh'
import { tables } from 'rangemesh/tables'
import { changesFromFlags } from '../../dist/programs/cli/table/changes.js'
import { csvLine } from '../../dist/programs/cli/table/csv.js'
import { entriesFromFlags } from '../../dist/programs/cli/table/entries.js'
import { questionFrom } from '../../dist/programs/cli/table/question.js'
import { whereFromFlags } from '../../dist/programs/cli/table/where.js'
import { run, workspace } from '../support/command-line.js'

describe('the flags of the table commands', () => {
  const types = { delay: ['number'], zip: ['text'], 'Film title': ['text'], seen: ['boolean'] }
  const table = name => ({
    name,
    columns: Object.entries(types).map(([name, types]) => ({ name, types }))
  })
  const where = (...flags) => whereFromFlags(flags, table('t'))

  it('read a value as the type that its column holds', () => {
    assert.deepEqual(where('delay>=-6e1', 'DELAY < 90', 'zip=501', 'seen!=true'), {
      delay: { gte: -60, lt: 90 },
      zip: { eq: '501' },
      seen: { ne: true }
    })
    assert.deepEqual(where('zip=null', 'zip>"60"', 'film title="null"'), {
      zip: { eq: null, gt: '60' },
      'Film title': { eq: 'null' }
    })
  })

  it('take "and" between conditions, but not inside a value', () => {
    assert.deepEqual(where('Film title=Pride and Prejudice AND delay>1'), {
      'Film title': { eq: 'Pride and Prejudice' },
      delay: { gt: 1 }
    })
    for (const quote of ['"', "'"])
      assert.deepEqual(where(`zip=${quote}a and b=c${quote} and delay=1`), {
        zip: { eq: 'a and b=c' },
        delay: { eq: 1 }
      })
    assert.deepEqual(where('zip!=O\'Hare and Film title=5" nails'), {
      zip: { ne: "O'Hare" },
      'Film title': { eq: '5" nails' }
    })
  })

  it('take lists and parts of text, also beside values that have those words', () => {
    assert.deepEqual(where('zip IN (1, "a and b=c,d") and delay>1', 'delay not in 5,null'), {
      and: [
        { delay: { gt: 1 } },
        { or: [{ zip: { in: ['1', 'a and b=c,d'] } }] },
        { and: [{ delay: { notIn: [5, null] } }] }
      ]
    })
    assert.deepEqual(where('film title starts with Rock and roll in and zip contains 0').and, [
      {},
      { 'Film title': { startsWith: 'Rock and roll in' } },
      { zip: { contains: '0' } }
    ])
    assert.deepEqual(where('Film title=Lost in Space'), { 'Film title': { eq: 'Lost in Space' } })
  })

  it('do not take a second condition for part of a value, which != would match in every row', () => {
    for (const flag of [
      'zip!=1 or delay>5',
      'zip!="1" && zip!="2"',
      'zip!=1,delay=5',
      'zip!=1 or zip in 2,3',
      'zip not in 1,2 or delay>5',
      'zip not in 1,"2',
      'zip!="1',
      ''
    ]) {
      assert.throws(() => where(flag), { code: 'INVALID_ARGUMENT', message: /Cannot read/ }, flag)
    }
  })

  it('refuse a condition that cannot mean what was meant', () => {
    const cases = [
      ['delay', /quotes for the shell/],
      ['delay=>5', /Cannot read/],
      ['dealy>5', /no column "dealy"/],
      ['delay>soon', /holds number/],
      ['zip=1 and zip=2', /twice/],
      ['zip=', /no value/],
      ['zip not in', /no value/],
      ['zip in 1,,2', /no value/],
      ['zip contains ""', /no text/],
      ['delay starts with 1', /is for text/],
      ['zap in 1,2', /no column "zap"/],
      ['zip>60', /holds text/]
    ]
    for (const [flag, message] of cases)
      assert.throws(() => where(flag), { code: 'INVALID_ARGUMENT', message })
  })

  it('read new values by their columns, and refuse those that may be a slip', () => {
    const changes = (...flags) => changesFromFlags(flags, table('t'))
    assert.deepEqual(changes('DELAY=5', 'zip=501', 'seen=null', 'Film title="a=b"'), {
      delay: 5,
      zip: '501',
      seen: null,
      'Film title': 'a=b'
    })
    for (const flag of ['zip', 'zip=', 'zip=1,delay=2', 'dealy=1', 'delay=delay+1']) {
      assert.throws(() => changes(flag), { code: 'INVALID_ARGUMENT' }, flag)
    }
  })

  it('refuse a column that is unknown or could be of either table', () => {
    const sides = ['t', 'u'].map(alias => ({ alias, table: table(alias) }))
    assert.throws(() => questionFrom({ show: ['zip'] }, sides), /"t.zip" or "u.zip"/)
    assert.throws(() => questionFrom({ sum: ['t.dealy'] }, sides), /no column "t.dealy"/)
    assert.throws(() => questionFrom({ show: ['t.zip'], count: true }, sides), /Leave out --show/)
  })

  it('keep text from being a formula in CSV, and numbers numbers', () => {
    assert.equal(
      csvLine(['=1+1', ' @a', '-x', -5, null, 'a;=b', 'say "hi"\n', [1, 2]]),
      `'=1+1,' @a,'-x,-5,,"a;=b","say ""hi""\n","[1,2]"`
    )
    assert.equal(csvLine([null]), '""')
    assert.equal(csvLine(['\u001b[2J'], true), '\\u001b[2J')
  })

  it('name a table that is joined twice after the columns that lead to it', () => {
    const aliases = (others, ...on) =>
      entriesFromFlags(table('t'), others.map(table), on).map(({ alias }) => alias)
    assert.deepEqual(aliases(['u'], 'zip'), ['u'])
    assert.deepEqual(aliases(['u'], 'zip=zip', 'delay=zip'), ['zip', 'delay'])
    assert.deepEqual(aliases(['t', 'u'], 'zip', 'zip'), ['zip', 'u'])
  })
})

describe('the table commands', () => {
  workspace()
  let peer
  const command = (args, input) => run(['table', ...args], { invite: peer.invite, input })

  async function lines(args, input) {
    const { status, stdout, stderr } = await command(args, input)
    assert.equal(status, 0, stderr)
    return stdout.trimEnd().split('\n')
  }

  before(async () => {
    peer = await createPeer({ name: 'solo' })
    const imported = await Promise.all([
      lines(
        ['import', 'trips', '-', '--grid', 'Delay=3,zip', '--text', 'zip'],
        'zip,delay\n501,70\n10001,9\n,100\n'
      ),
      lines(
        ['import', 'places', '-', '--json'],
        '[{"zip":"501","name":"a\\u001b[2J"},{"zip":"10001","name":"b"}]'
      )
    ])
    assert.deepEqual(imported, [['Imported 3 rows into trips.'], ['{"rows":2,"total":2}']])
  })
  after(() => peer.close())

  it('select, join and describe what was imported', async () => {
    const [selected, joined, explained, described] = await Promise.all([
      lines(['select', 'trips', '--where', 'delay>=60', '--json']),
      lines(['join', 'trips', 'places', '--on', 'zip=zip', '--where', 'delay>9']),
      lines(['join', 'trips', 'places', '--on', 'zip', '--explain']),
      lines(['describe', 'trips'])
    ])
    assert.deepEqual(selected.sort(), ['{"zip":"501","delay":70}', '{"zip":null,"delay":100}'])
    assert.deepEqual(joined, [
      'trips.zip\ttrips.delay\tplaces.zip\tplaces.name',
      '501\t70\t501\ta\\u001b[2J'
    ])
    assert.match(explained.join('\n'), /^solo +2 +█{40}\nlower bound +2 +█{40}$/m)
    assert.match(described.join('\n'), /^trips: 3 rows in 1 cell[^]*^delay +number +0.75 +1$/m)
  })

  it('write nothing from a file with a bad row, and delete nothing without a condition', async () => {
    const [badRow, noCondition] = await Promise.all([
      command(['import', 'bad', '-', '--grid', 'a'], '{"a":1}\n{"a":[2]}\n'),
      command(['delete', 'trips'])
    ])
    assert.deepEqual([badRow.status, noCondition.status], [2, 2])
    assert.match(badRow.stderr, /Line 2: the row has an array in "a"/)
    assert.deepEqual(await lines(['list']), ['places', 'trips'])
  })

  it('update, group, order, and join on several columns', async () => {
    const db = tables(peer)
    const sales = [1, 1, 2, 3].map((m, n) => ({ y: 2024, m, sold: 10 * n }))
    await (await db.create('sales')).insert([...sales, { y: 2023, m: 1, sold: 7 }])
    await (await db.create('plan')).insert([1, 2].map(m => ({ y: 2024, m, goal: `=${m}` })))
    const words = text => lines(text.split(' '))
    assert.deepEqual(await words('update sales --where sold=0 --set sold=5'), ['Updated 1 row.'])
    const answers = await Promise.all([
      words('select sales --show sold,M --order-by m:desc,sold --limit 3'),
      words('select sales --count --max sold --json'),
      words('join sales plan --on y=y,m=m --show goal,sold --order-by sold --csv'),
      words(
        'join sales plan --on y,m --optional --group-by goal --sum sold --order-by sum(sold):desc'
      )
    ])
    assert.deepEqual(answers, [
      ['sold\tm', '30\t3', '20\t2', '5\t1'],
      ['{"count":5,"max(sold)":30}'],
      ['plan.goal,sales.sold', "'=1,5", "'=1,10", "'=2,20"],
      ['plan.goal\tsum(sales.sold)', '\t37', '=2\t20', '=1\t15']
    ])
  })

  it("keep a file's order of columns, and group by dates with a condition", async () => {
    const file =
      'who,2024,day\nada,1,2024-01-05\nada,2,2024-01-31\nbob,3,2024-01-02\ncy,4,2023-02-01\n'
    await lines(['import', 'visits', '-', '--header-line', '1'], file)
    const select = (...flags) => lines(['select', 'visits', '--csv', ...flags])
    const answers = await Promise.all([
      select('--where', 'day in 2023,2022-05'),
      select('--group-by', 'month(day)', '--count-distinct', 'who', '--having', 'count>=2'),
      select('--group-by', 'YEAR(day),who', '--having', 'year=2024 and max(day)<2024-01-10')
    ])
    assert.deepEqual(answers, [
      ['who,2024,day', 'cy,4,2023-02-01'],
      ['month(day),count-distinct(who),count', '2024-01,2,3'],
      ['year(day),who,max(day)', '2024,bob,2024-01-02']
    ])
  })

  it('store a --text column as it was written', async () => {
    const written = ['1.0', '2.50', '1e+3', '7']
    await lines(
      ['import', 'versions', '-', '--text', 'v'],
      `id,v\n${written.map(v => `a,${v}\n`).join('')}b,\n`
    )
    await lines(['import', 'versions', '-', '--text', 'v'], '{"v":3.0}\n{"v":true}')
    const rows = await (await tables(peer).open('versions')).select().toArray()
    assert.deepEqual(rows.map(({ v }) => v).sort(), [...written, null, '3.0', true].sort())
  })
})
