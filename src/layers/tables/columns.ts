// The columns of a table, as the command line needs them to read files and values.
import type { CallOptions, Mesh } from '../../api.js'
import type { Value, ValueType } from './api.js'
import { EXAMPLE_CHARS, EXAMPLE_ROWS } from './limits.js'
import { decodeRow } from './rows.js'
import { findTable } from './storage/catalog.js'
import { AFTER_ROWS } from './storage/format.js'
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
  for await (const { value } of table.rows.scan({ lt: AFTER_ROWS, limit: EXAMPLE_ROWS }, call)) {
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

/**
 * Lists columns ahead of the rows that will have them. Rows cannot give the order of a file: some
 * lack a column, and an object puts a name such as "2024" first.
 */
export async function declareColumns(
  handle: Mesh,
  name: string,
  columns: readonly string[],
  call: CallOptions
): Promise<void> {
  const table = new StoredTable(handle, await findTable(handle, name, call))
  await table.edit(({ delta }) => {
    for (const column of columns) delta.see({ [column]: null })
  }, call)
}
