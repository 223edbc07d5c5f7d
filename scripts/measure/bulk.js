// What tables and facts cost beside `load`. The data is from the vega-datasets package.
import { fileURLToPath } from 'node:url'
import { tables } from 'rangemesh/tables'
import { Database } from '../../dist/layers/facts/database.js'
import { importRows } from '../../dist/programs/cli/facts-import.js'
import { openTyped } from '../../dist/programs/files/typed.js'
import { vegaPath, vegaRows } from '../../test/support/tables.js'
import { keyOf } from '../bench/timing.js'
import { compare } from './compare.js'

const GRID = { delay: 0.6, distance: 0.4 }

export function insert(count = Infinity) {
  const rows = vegaRows('flights-200k.json').slice(0, count)
  const into = options => async db => (await tables(db).create('flights', options)).insert(rows)
  return compare({
    load: db => db.load(rows.map((row, i) => ({ key: keyOf(i), value: JSON.stringify(row) }))),
    withGrid: into({ grid: GRID }),
    withoutGrid: into({}),
    inTwoHalves: async db => {
      const table = await tables(db).create('flights', { grid: GRID })
      await table.insert(rows.slice(0, rows.length / 2))
      await table.insert(rows.slice(rows.length / 2))
    }
  })
}

export async function factsImport() {
  const file = await openTyped(fileURLToPath(vegaPath('movies.json')), {})
  // That an object exists, and its category and each value with their inverses.
  const values = vegaRows('movies.json').flatMap(Object.values)
  const keys = 3 * file.count + 2 * values.filter(value => value !== null).length
  const works = {
    load: db => db.load(Array.from({ length: keys }, (_, i) => ({ key: keyOf(i), value: '' }))),
    facts: async db => {
      const progress = importRows(new Database(db, 'films'), file, { category: 'MOVIE' })
      while (!(await progress.next()).done);
    }
  }
  return { keys, ...(await compare(works)) }
}
