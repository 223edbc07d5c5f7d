import type { CallOptions, Mesh } from '../../../api.js'
import { invalid } from '../../../errors.js'
import type { Description, Row, Table, Value } from '../../../layers/tables/api.js'
import { parseDesign } from '../../../layers/tables/arguments.js'
import { declareColumns } from '../../../layers/tables/columns.js'
import { tables } from '../../../layers/tables/index.js'
import { encodeRow } from '../../../layers/tables/rows.js'
import type { HeldColumn, Value as FileValue } from '../../files/columns/column.js'
import type { Hints, TypeHints } from '../../files/hints.js'
import { listColumns } from '../../files/row.js'
import { openTyped, type TypedFile, type TypedRow } from '../../files/typed.js'
import { noteColumns } from '../columns-taken.js'
import type { MeshFlags } from '../mesh-flags.js'
import { withMesh } from '../mesh.js'
import { note, printResult, withProgress } from '../output.js'
import { describeFor, keepTableSpellings } from '../spellings.js'
import { counted, formatCount } from '../text.js'

interface ImportFlags extends MeshFlags, Hints, TypeHints {
  /** Columns as the user named them, each with its importance. */
  grid?: Array<[string, number]>
}

export async function importInto(name: string, path: string, flags: ImportFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const db = tables(mesh)
    const table = (await db.list(call)).includes(name) ? await db.open(name, call) : undefined
    const held = table === undefined ? [] : (await describeFor(mesh, table, [], call)).columns
    const file = await openTyped(path, {
      ...flags,
      wanted: flags.grid?.map(([column]) => column),
      held,
      mustFollow: true,
      notice: note,
      signal: call.signal
    })
    noteOtherColumns(held, file)
    const { rows, total } = await importFile(mesh, name, file, flags, call)
    await printResult(
      flags,
      { rows, total },
      `Imported ${counted(rows, 'row')} into ${name}${total === rows ? '' : `, which now holds ${counted(total, 'row')}`}.`
    )
    await noteColumns(
      file.types.map(({ name, types }) => ({
        name,
        types: new Set(types.map(type => (type === 'bigint' ? 'text' : type)))
      }))
    )
  })
}

/**
 * Checks every row before it writes the first, since importing a file again would double its rows.
 */
async function importFile(
  mesh: Mesh,
  name: string,
  file: TypedFile,
  flags: ImportFlags,
  call: CallOptions
): Promise<{ rows: number; total: number }> {
  const db = tables(mesh)
  const asked = flags.grid?.map(
    ([column, importance]) => [file.column(column), importance] as const
  )
  const existing = (await db.list(call)).includes(name) ? await db.open(name, call) : undefined
  const before = await existing?.describe(call)
  const columns = (asked ?? []).map(([column]) => column)
  if (before !== undefined && asked !== undefined) checkSameGrid(before, columns)
  const { dimensions } = parseDesign(before?.grid.map(({ column }) => column) ?? columns)

  for await (const typed of file.rows) {
    encodeRow(rowFrom(typed), dimensions, `Line ${typed.line}: the row`)
  }

  const table =
    existing ?? (await db.create(name, { ...call, grid: Object.fromEntries(asked ?? []) }))
  await declareColumns(mesh, name, file.columns, call)
  await keepTableSpellings(mesh, name, file.types, call)
  const rows = await insertAll(table, file, call)
  return { rows, total: (before?.rows ?? 0) + rows }
}

async function insertAll(table: Table, file: TypedFile, call: CallOptions): Promise<number> {
  async function* rows(): AsyncGenerator<Row> {
    for await (const typed of file.rows) yield rowFrom(typed)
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

function noteOtherColumns(held: readonly HeldColumn[], file: TypedFile): void {
  const stored = new Set(held.map(({ name }) => name))
  const added = file.columns.filter(name => !stored.has(name))
  if (stored.size === 0 || added.length === 0) return
  const brought = new Set(file.columns)
  const lacking = [...stored].filter(name => !brought.has(name))
  const lacks = lacking.length === 0 ? '' : ` The file lacks ${listColumns(lacking)}.`
  note(`The table did not have ${listColumns(added)} before.${lacks}`)
}

function rowFrom({ values }: TypedRow): Row {
  const isStorable = Object.values(values).every(
    value => value === null || (typeof value !== 'object' && typeof value !== 'bigint')
  )
  return (isStorable ? values : storable(values)) as Row
}

/** Where a whole number is too long for a double, its column keeps its digits, as text. */
function storable(value: FileValue): Value {
  if (typeof value === 'bigint') return String(value)
  if (typeof value !== 'object' || value === null) return value
  return Array.isArray(value)
    ? value.map(storable)
    : Object.fromEntries(Object.entries(value).map(([name, member]) => [name, storable(member)]))
}
