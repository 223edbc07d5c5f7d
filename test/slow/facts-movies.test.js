// movies.json comes from the npm package vega-datasets, by the UW Interactive Data Lab and the Vega
// contributors.
import assert from 'node:assert/strict'
import { readFile } from 'node:fs/promises'
import { fileURLToPath } from 'node:url'
import { facts } from 'rangemesh/facts'
import { startCluster } from 'rangemesh/testing'
import { factsCommand } from '../layers/facts/command.js'

const MOVIES = fileURLToPath(new URL('../data/movies.json', import.meta.resolve('vega-datasets')))

describe('movies.json as facts, on five peers', function () {
  this.timeout(300_000)
  let cluster, client, db
  const run = async (...args) => {
    const { status, lines, stderr } = await factsCommand(cluster.invite, [
      ...args,
      '--db',
      'films',
      '--json'
    ])
    assert.equal(status, 0, stderr)
    return lines
  }
  before(async () => {
    cluster = await startCluster({ peers: 5 })
    client = await cluster.connect()
    db = facts(client, 'films')
    assert.deepEqual(await run('import', MOVIES, '--category', 'MOVIE'), [
      { rows: 3201, created: 3201, updated: 0 }
    ])
  })
  after(() => cluster?.stop())

  it('has 3,201 objects, 23 by Steven Spielberg, and 45 rated from 8.5 to 9', async () => {
    const queries = [
      db.objectsIn('MOVIE'),
      db.having('Director', 'Steven Spielberg'),
      db.between('IMDB Rating', 8.5, 9)
    ]
    assert.deepEqual(
      await Promise.all(queries.map(async query => (await query.toArray()).length)),
      [3201, 23, 45]
    )
    assert.equal((await run('find', 'Director', '--equals', 'Steven Spielberg')).length, 23)
    assert.equal((await run('find', 'IMDB Rating', '--from', '8.5', '--to', '9')).length, 45)
  })

  it('keeps the nine titles that are numbers as numbers, and has no fact for the one that is null', async () => {
    const titles = JSON.parse(await readFile(MOVIES, 'utf8')).map(movie => movie.Title)
    const numbers = titles.filter(title => typeof title === 'number').sort((a, b) => a - b)
    assert.equal(numbers.length, 9)
    assert.deepEqual(
      (await db.between('Title', -Infinity).toArray()).map(({ value }) => value),
      numbers
    )
    assert.equal((await db.between('Title').toArray()).length, 3200)
    assert.deepEqual(
      (await run('find', 'Title', '--equals', '1941', '--show', 'Director')).map(
        ({ show }) => show
      ),
      [{ Director: ['Steven Spielberg'] }]
    )
  })

  it('ends balanced', async () => {
    const { imbalance, peers } = await client.settled()
    assert.equal(peers.length, 5)
    assert.ok(imbalance !== null && imbalance <= 1.25, `the imbalance is ${imbalance}`)
  })
})
