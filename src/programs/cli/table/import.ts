import type { CallOptions } from '../../../api.js'
import { invalid } from '../../../errors.js'
import type { Description, Row, Table, Tables, Value } from '../../../layers/tables/api.js'
import { parseDesign } from '../../../layers/tables/arguments.js'
import { encodeRow } from '../../../layers/tables/rows.js'
import { Tally } from '../../../layers/tables/storage/tally.js'
import { Numeral } from '../../files/row.js'
import type { TypedFile, TypedRow, Value as FileValue } from '../../files/typed.js'
import { note, withProgress } from '../output.js'
import { counted, formatCount } from '../text.js'

export interface ImportOptions {
  /** Columns as the user named them, each with its importance. */
  grid: Array<[string, number]> | undefined
  /** Columns whose numbers are to be stored as text. */
  text: string[]
  call: CallOptions
}

/**
 * Checks every row before it writes the first, since importing a file again would double its rows.
 */
export async function importFile(
  db: Tables,
  name: string,
  file: TypedFile,
  options: ImportOptions
): Promise<{ rows: number; total: number }> {
  const { call } = options
  const asked = options.grid?.map(
    ([column, importance]) => [file.column(column), importance] as const
  )
  const existing = (await db.list(call)).includes(name) ? await db.open(name, call) : undefined
  const before = await existing?.describe(call)
  const columns = (asked ?? []).map(([column]) => column)
  if (before !== undefined && asked !== undefined) checkSameGrid(before, columns)
  const { dimensions } = parseDesign(before?.grid.map(({ column }) => column) ?? columns)

  const asText = new Set(options.text.map(file.column))
  const seen = new Tally()
  for await (const typed of file.rows) {
    const row = rowFrom(typed, asText)
    encodeRow(row, dimensions, `Line ${typed.line}: the row`)
    seen.see(row)
  }
  if (before !== undefined) noteNewTypes(before, seen)

  const table =
    existing ?? (await db.create(name, { ...call, grid: Object.fromEntries(asked ?? []) }))
  const rows = await insertAll(table, file, asText, call)
  return { rows, total: (before?.rows ?? 0) + rows }
}

async function insertAll(
  table: Table,
  file: TypedFile,
  asText: ReadonlySet<string>,
  call: CallOptions
): Promise<number> {
  async function* rows(): AsyncGenerator<Row> {
    for await (const typed of file.rows) yield rowFrom(typed, asText)
  }
  let done = 0
  try {
    return await withProgress(
      () => ({
        text: `${formatCount(done)} of ${counted(file.count, 'row')}`,
        share: done / Math.max(file.count, 1)
      }),
      async () =>
        await table.insert(rows(), {
          ...call,
          onProgress: inserted => {
            done = inserted
          }
        })
    )
  } catch (error) {
    note(
      `At least the first ${formatCount(done)} of ${counted(file.count, 'row')} are in the table; \`table describe\` has the count. Importing them again would double them.`
    )
    throw error
  }
}

function checkSameGrid({ name, grid }: Description, columns: readonly string[]): void {
  if (grid.length === columns.length && grid.every(({ column }) => columns.includes(column))) return
  const has =
    grid.length === 0
      ? 'without a grid'
      : `with a grid on ${grid.map(({ column }) => column).join(',')}`
  throw invalid(
    `The table ${JSON.stringify(name)} exists, ${has}. Leave out --grid to add to it, or drop it first.`
  )
}

/**
 * Each file is typed by itself, so codes that are all digits in this one may have been text in the
 * last.
 */
function noteNewTypes({ columns }: Description, seen: Tally): void {
  for (const { name, types } of columns) {
    const added = [...(seen.columns.get(name) ?? [])].find(
      type => types.length > 0 && !types.includes(type)
    )
    if (added === undefined) continue
    note(
      `${JSON.stringify(name)} had ${types.join(' and ')} values, and this file adds ${added} values, which never equal those. --text stores numbers as text.`
    )
  }
}

function rowFrom({ cells, values }: TypedRow, asText: ReadonlySet<string>): Row {
  return Object.fromEntries(
    Object.entries(values).map(([column, value]) => {
      if (typeof value !== 'number' || !asText.has(column)) return [column, storable(value)]
      const cell = cells.get(column)
      return [column, cell instanceof Numeral ? cell.text : (cell as string)]
    })
  )
}

/** A whole number too long for a double keeps its digits, as text. */
function storable(value: FileValue): Value {
  if (typeof value === 'bigint') return String(value)
  if (typeof value !== 'object' || value === null) return value
  return Array.isArray(value)
    ? value.map(storable)
    : Object.fromEntries(Object.entries(value).map(([name, member]) => [name, storable(member)]))
}
