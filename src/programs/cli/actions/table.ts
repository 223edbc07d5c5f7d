// The table commands.
import { invalid } from '../../../errors.js'
import type { Query, Row, Shaping, Strategy, Value } from '../../../layers/tables/api.js'
import { tables } from '../../../layers/tables/index.js'
import type { MeshFlags } from '../mesh-flags.js'
import { withMesh } from '../mesh.js'
import { note, print, printExactly, printJson, printReport, printResult } from '../output.js'
import { describeFor } from '../spellings.js'
import { changesFromFlags } from '../table/changes.js'
import { csvLine } from '../table/csv.js'
import { entriesFromFlags } from '../table/entries.js'
import { type Question, type QuestionFlags, questionFrom } from '../table/question.js'
import { cellOf, describeLines, joinPlanLines, selectPlanLines } from '../table/render.js'
import { whereFromFlags } from '../table/where.js'
import { counted } from '../text.js'

export { importInto } from '../table/import.js'

interface QueryFlags extends MeshFlags, QuestionFlags {
  where?: string[]
  csv?: boolean
  explain?: boolean
}
interface JoinFlags extends QueryFlags {
  on: string[]
  optional?: boolean
  strategy?: Strategy
}
interface ChangeFlags extends MeshFlags {
  where?: string[]
  all?: boolean
}

/** The flags that name a column whose values matter to how they are read. */
function naming({ where = [], having = [] }: QueryFlags): string[] {
  return [...where, ...having]
}

export async function select(name: string, flags: QueryFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const table = await tables(mesh).open(name, call)
    const description = await describeFor(mesh, table, naming(flags), call)
    const where = whereFromFlags(flags.where ?? [], description)
    const question = questionFrom(flags, [{ table: description }])
    if (flags.explain === true) {
      return await printReport(flags, await table.select(where, call).explain(), selectPlanLines)
    }
    await printAnswer(flags, question, shaping => table.select(where, { ...call, ...shaping }))
  })
}

export async function join(name: string, otherNames: string[], flags: JoinFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const db = tables(mesh)
    const first = await describeFor(mesh, await db.open(name, call), naming(flags), call)
    const others = await Promise.all(
      otherNames.map(async table =>
        describeFor(mesh, await db.open(table, call), naming(flags), call)
      )
    )
    const { optional, strategy } = flags
    const named = entriesFromFlags(first, others, flags.on)
    const entries = Object.fromEntries(
      named.map(({ alias, entry }) => [alias, { ...entry, optional }])
    )
    const where = whereFromFlags(flags.where ?? [], first)
    const options = { ...call, where, strategy }
    const question = questionFrom(flags, [{ alias: name, table: first }, ...named])
    if (flags.explain === true) {
      return await printReport(
        flags,
        await db.join(name, entries, options).explain(),
        joinPlanLines
      )
    }
    await printAnswer(flags, question, shaping =>
      db.join(name, entries, { ...options, ...shaping })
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

function needRows({ where, all }: ChangeFlags, verb: string): void {
  if (where === undefined && all !== true) {
    throw invalid(`Say which rows to ${verb} with --where, or give --all.`)
  }
}

export async function update(name: string, flags: ChangeFlags & { set: string[] }): Promise<void> {
  needRows(flags, 'update')
  await withMesh(flags, async (mesh, call) => {
    const table = await tables(mesh).open(name, call)
    const description = await describeFor(mesh, table, [...(flags.where ?? []), ...flags.set], call)
    const where = whereFromFlags(flags.where ?? [], description)
    const rows = await table.update(where, changesFromFlags(flags.set, description), call)
    await printResult(flags, { rows }, `Updated ${counted(rows, 'row')}.`)
  })
}

export async function deleteRows(name: string, flags: ChangeFlags): Promise<void> {
  needRows(flags, 'delete')
  await withMesh(flags, async (mesh, call) => {
    const table = await tables(mesh).open(name, call)
    const description = await describeFor(mesh, table, flags.where ?? [], call)
    const rows = await table.delete(whereFromFlags(flags.where ?? [], description), call)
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

/** The header waits for the first row, so a query that fails prints nothing. */
async function printAnswer(
  flags: QueryFlags,
  { fields, shaping, group }: Question,
  query: (shaping?: Shaping) => Query<Row>
): Promise<void> {
  const results =
    group === undefined
      ? query(shaping)
      : query().group(group.by, group.measures, { ...shaping, having: group.having })
  const printValues = (values: Value[]): Promise<void> =>
    flags.csv === true
      ? printExactly(csvLine(values, process.stdout.isTTY))
      : print(...values.map(cellOf))
  const header = fields.map(({ name }) => name)
  let count = 0
  for await (const result of results) {
    if (count++ === 0 && flags.json !== true) await printValues(header)
    await (flags.json === true
      ? printJson(result)
      : printValues(fields.map(field => field.valueIn(result))))
  }
  if (count > 0) return
  if (flags.csv === true && header.length > 0) await printValues(header)
  note('No rows match.')
}
