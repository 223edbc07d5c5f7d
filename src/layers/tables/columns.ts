// What a table knows of its columns.
import type { CallOptions, Mesh } from '../../api.js'
import type { Value, ValueType } from './api.js'
import { EXAMPLE_CHARS, EXAMPLE_ROWS } from './limits.js'
import { decodeRow } from './rows.js'
import { findTable } from './storage/catalog.js'
import { StoredTable } from './storage/stored-table.js'
import { valueAt } from './values.js'

export interface Column {
  name: string
  /** Of every value that it has ever held. Empty if all were missing. */
  types: ValueType[]
  /** Its values in the first rows. They tell dates, or long numbers, from other text. */
  examples: Array<NonNullable<Value>>
}

/** Every column that a row has had, in the order in which rows have them. */
export async function columnsOf(handle: Mesh, name: string, call: CallOptions): Promise<Column[]> {
  const table = new StoredTable(handle, await findTable(handle, name, call))
  const { tally } = await table.survey(call)
  const rows = []
  let chars = 0
  for await (const { value } of table.rows.scan({ limit: EXAMPLE_ROWS }, call)) {
    rows.push(decodeRow(value))
    chars += value.length
    if (chars >= EXAMPLE_CHARS) break
  }
  const columns: Column[] = []
  for (const [name, types] of tally.stored().columns) {
    const examples = rows.map(row => valueAt(row, name)).filter(value => value !== null)
    columns.push({ name, types, examples })
  }
  return columns
}
