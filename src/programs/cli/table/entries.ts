import { invalid } from '../../../errors.js'
import type { Description, JoinEntry } from '../../../layers/tables/api.js'
import { matchColumn } from '../../files/row.js'
import { columnIn } from './where.js'

interface NamedEntry {
  alias: string
  table: Description
  entry: JoinEntry
}

/**
 * Pairs each --on with its table. A table that is used more than once goes by the column that leads
 * to it.
 */
export function entriesFromFlags(
  first: Description,
  others: readonly Description[],
  on: readonly string[]
): NamedEntry[] {
  if (others.length !== 1 && others.length !== on.length) {
    throw invalid(`Give one --on for each of the ${others.length} other tables, in the same order.`)
  }
  const tables = on.map((_, at) => others[others.length === 1 ? 0 : at])
  const taken = new Set([first.name])
  return on.map((text, at) => {
    const table = tables[at]
    const pairs = pairsIn(text, first).map(
      ([own, other]) => [columnIn(first, own), columnIn(table, other)] as const
    )
    let alias =
      [first, ...tables].filter(({ name }) => name === table.name).length === 1
        ? table.name
        : pairs.map(([own]) => own).join('_')
    while (taken.has(alias)) alias += '_'
    taken.add(alias)
    return { alias, table, entry: { table: table.name, on: pairs.length === 1 ? pairs[0] : pairs } }
  })
}

function pairsIn(text: string, first: Description): Array<[string, string]> {
  // A column may have a comma in its name.
  const names = first.columns.map(({ name }) => name)
  const sides = text.split('=').map(name => name.trim())
  const isOnePair = sides.length <= 2 && matchColumn(names, sides[0]) !== undefined
  return (isOnePair ? [text] : text.split(',')).map(pair => {
    const [own, other = own, ...more] = pair.split('=').map(name => name.trim())
    if (own !== '' && other !== '' && more.length === 0) return [own, other]
    throw invalid(
      `Cannot read --on ${JSON.stringify(text)}. Give a column of each table, as in --on origin=iata, or several pairs, as in --on y=year,m=month.`
    )
  })
}
