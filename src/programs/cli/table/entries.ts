import { invalid } from '../../../errors.js'
import type { Description, JoinEntry } from '../../../layers/tables/api.js'
import { columnIn } from './where.js'

export interface NamedEntry {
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
    const names = text.split('=').map(name => name.trim())
    if (names.length > 2 || names.includes('')) {
      throw invalid(
        `Cannot read --on ${JSON.stringify(text)}. Give a column of each table, as in --on origin=iata.`
      )
    }
    const table = tables[at]
    const columns = [columnIn(first, names[0]), columnIn(table, names[names.length - 1])] as const
    let alias =
      [first, ...tables].filter(({ name }) => name === table.name).length === 1
        ? table.name
        : columns[0]
    while (taken.has(alias)) alias += '_'
    taken.add(alias)
    return { alias, table, entry: { table: table.name, on: columns } }
  })
}
