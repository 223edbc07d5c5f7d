// The table commands.
import { invalid } from '../../../errors.js'
import type { Strategy } from '../../../layers/tables/api.js'
import { tables } from '../../../layers/tables/index.js'
import type { MeshFlags } from '../mesh-flags.js'
import { withMesh } from '../mesh.js'
import { note, print, printJson, printLines, printResult } from '../output.js'
import { withSpellings } from '../spellings.js'
import { entriesFromFlags } from '../table/entries.js'
import { cellsOf, describeLines, joinPlanLines, selectPlanLines } from '../table/render.js'
import { whereFromFlags } from '../table/where.js'
import { counted } from '../text.js'

export { importInto } from '../table/import.js'

interface QueryFlags extends MeshFlags {
  where?: string[]
  limit?: number
  explain?: boolean
}
interface JoinFlags extends QueryFlags {
  on: string[]
  strategy?: Strategy
}
interface DeleteFlags extends MeshFlags {
  where?: string[]
  all?: boolean
}

export async function select(name: string, flags: QueryFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const table = await tables(mesh).open(name, call)
    const description = await withSpellings(mesh, await table.describe(call), call)
    const selection = table.select(whereFromFlags(flags.where ?? [], description), call)
    if (flags.explain === true) {
      return await printReport(flags, await selection.explain(), selectPlanLines)
    }
    await printRows(
      flags,
      selection,
      description.columns.map(column => column.name),
      row => cellsOf(row, description)
    )
  })
}

export async function join(name: string, otherNames: string[], flags: JoinFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const db = tables(mesh)
    const [first, ...others] = await Promise.all(
      [name, ...otherNames].map(async table => await (await db.open(table, call)).describe(call))
    )
    const entries = entriesFromFlags(first, others, flags.on)
    const options = {
      ...call,
      where: whereFromFlags(flags.where ?? [], await withSpellings(mesh, first, call)),
      strategy: flags.strategy
    }
    const joined = db.join(
      name,
      Object.fromEntries(entries.map(({ alias, entry }) => [alias, entry])),
      options
    )
    if (flags.explain === true) {
      return await printReport(flags, await joined.explain(), joinPlanLines)
    }
    const sides = [{ alias: name, table: first }, ...entries]
    const header = sides.flatMap(({ alias, table }) =>
      table.columns.map(column => `${alias}.${column.name}`)
    )
    await printRows(flags, joined, header, match =>
      sides.flatMap(({ alias, table }) => cellsOf(match[alias], table))
    )
  })
}

export async function describe(name: string, flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    await printReport(
      flags,
      await (await tables(mesh).open(name, call)).describe(call),
      describeLines
    )
  })
}

export async function list(flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    for (const name of await tables(mesh).list(call)) await printResult(flags, { name }, name)
  })
}

export async function deleteRows(name: string, flags: DeleteFlags): Promise<void> {
  if (flags.where === undefined && flags.all !== true) {
    throw invalid('Say which rows to delete with --where, or give --all.')
  }
  await withMesh(flags, async (mesh, call) => {
    const table = await tables(mesh).open(name, call)
    const rows = await table.delete(
      whereFromFlags(
        flags.where ?? [],
        await withSpellings(mesh, await table.describe(call), call)
      ),
      call
    )
    await printResult(flags, { rows }, `Deleted ${counted(rows, 'row')}.`)
  })
}

export async function drop(name: string, flags: MeshFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const db = tables(mesh)
    // Fails on a misspelt name, which the library would pass over.
    await db.open(name, call)
    await db.drop(name, call)
    await printResult(flags, { name }, `Dropped ${name}.`)
  })
}

async function printReport<T>(
  flags: MeshFlags,
  value: T,
  linesOf: (value: T) => string[]
): Promise<void> {
  await (flags.json === true ? printJson(value) : printLines(linesOf(value)))
}

/** The header waits for the first row, so a query that fails prints nothing. */
async function printRows<T>(
  flags: QueryFlags,
  rows: AsyncIterable<T>,
  header: string[],
  cells: (row: T) => string[]
): Promise<void> {
  let count = 0
  for await (const row of rows) {
    if (flags.json !== true && count === 0) await print(...header)
    await (flags.json === true ? printJson(row) : print(...cells(row)))
    if (++count === flags.limit) return
  }
  if (count === 0) note('No rows match.')
}
