// The commands for facts.
import { invalid } from '../../../errors.js'
import type { Constraint, Facts, Rules, Target, Value } from '../../../layers/facts/api.js'
import { Database } from '../../../layers/facts/database.js'
import { importedObject, ObjectRef } from '../../../layers/facts/object-ref.js'
import { constraintOf } from '../../../layers/facts/schema.js'
import type { Spelling } from '../../files/columns/column.js'
import { holdsIsoDates, isLikeWritten } from '../../files/columns/typed-value.js'
import type { Hints, TypeHints } from '../../files/hints.js'
import { openTyped } from '../../files/typed.js'
import { noteColumns } from '../columns-taken.js'
import { NOT_FOUND } from '../exit.js'
import { asJson, asText, type Ends, readersFor, type TypeName, typeNameOf } from '../fact-values.js'
import { type Imported, importRows } from '../facts-import.js'
import type { MeshFlags } from '../mesh-flags.js'
import { type Call, withMesh } from '../mesh.js'
import { note, print, printJson, printResult, withProgress } from '../output.js'
import { categoryColumns, keepFactSpellings, relationSpelling } from '../spellings.js'
import { counted, formatCount } from '../text.js'

interface DatabaseFlags extends MeshFlags {
  db: string
}
interface ImportFlags extends DatabaseFlags, Hints, TypeHints {
  category: string
  id?: string
}
interface FindFlags extends DatabaseFlags {
  equals?: string
  from?: string
  to?: string
  type?: TypeName
  limit?: number
  show?: string[]
}

export async function importFile(path: string, flags: ImportFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const db = new Database(mesh, flags.db)
    const file = await openTyped(path, {
      ...flags,
      wanted: flags.id === undefined ? [] : [flags.id],
      held: await categoryColumns(mesh, flags.db, flags.category, call),
      notice: note,
      signal: call.signal
    })
    const options = {
      category: flags.category,
      idColumn: flags.id === undefined ? undefined : file.column(flags.id),
      call
    }
    let totals: Imported = { created: 0, updated: 0 }
    const done = (): number => totals.created + totals.updated
    try {
      await withProgress(
        () => ({
          text: `${formatCount(done())} of ${counted(file.count, 'row')}`,
          share: done() / Math.max(file.count, 1)
        }),
        async () => {
          for await (const soFar of importRows(db, file, options)) totals = soFar
        }
      )
    } catch (error) {
      if (done() > 0) {
        note(
          `At least the first ${formatCount(done())} of ${counted(file.count, 'row')} are imported. ${flags.id === undefined ? 'Importing them again would double them.' : 'It is safe to import the file again.'}`
        )
      }
      throw error
    }
    await keepFactSpellings(mesh, flags.db, file.types, call)
    await printResult(
      flags,
      { rows: done(), ...totals },
      `Imported ${counted(done(), 'row')}: ${counted(totals.created, 'new object')}, ${counted(totals.updated, 'update')}.`
    )
    await noteColumns(file.types)
  })
}

export async function about(
  id: string,
  flags: DatabaseFlags & { category?: string }
): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    const db = new Database(mesh, flags.db)
    const x = flags.category === undefined ? db.ref(id) : importedObject(flags.category, id)
    if (!(await db.exists(x, call))) {
      note(
        `There is no object ${JSON.stringify(id)} in ${JSON.stringify(flags.db)}.${flags.category === undefined ? ' If that is a value of the --id column of an import, add its --category.' : ''}`
      )
      process.exitCode = NOT_FOUND
      return
    }
    for await (const category of db.categoriesOf(x, call)) {
      await (flags.json === true ? printJson({ category }) : print('(category)', category))
    }
    for await (const { relation, value, inverse } of db.about(x, call)) {
      const arrow = inverse ? '<- ' : '-> '
      if (flags.json === true) await printJson({ relation, value: asJson(value), inverse })
      else await print(relation, (value instanceof ObjectRef ? arrow : '') + asText(value))
    }
  })
}

export async function constrain(relation: string, flags: DatabaseFlags & Rules): Promise<void> {
  const { type, single, unique, requiredFor, to } = flags
  const constraint = constraintOf(relation, { type, single, unique, requiredFor, to })
  if (constraint === undefined) {
    throw invalid('Give any of --type, --single, --unique, --required-for and --to.')
  }
  await withMesh(flags, async (mesh, call) => {
    const db = new Database(mesh, flags.db)
    const add = (): Promise<void> =>
      db.write(tx => tx.constrain(relation, { type, single, unique, requiredFor, to }), call)
    await withProgress(() => ({ text: 'Checking the facts' }), add)
    await printConstraint(constraint, flags)
  })
}

export async function unconstrain(relation: string, flags: DatabaseFlags): Promise<void> {
  await withMesh(flags, (mesh, call) =>
    new Database(mesh, flags.db).write(tx => tx.unconstrain(relation), call)
  )
}

export async function constraints(flags: DatabaseFlags): Promise<void> {
  await withMesh(flags, async (mesh, call) => {
    for await (const each of new Database(mesh, flags.db).constraints(call))
      await printConstraint(each, flags)
  })
}

async function printConstraint(constraint: Constraint, { json }: DatabaseFlags): Promise<void> {
  const { relation, ...rules } = constraint
  const words = Object.entries(rules).map(([rule, demand]) =>
    demand === true ? rule : `${rule} ${String(demand)}`
  )
  await (json === true ? printJson(constraint) : print(relation, words.join(', ')))
}

/** A command line has only text, and `501` may be stored as a number or as a string. */
function readings(relation: string, flags: FindFlags, spelling: Spelling | undefined): Ends[] {
  const { equals, from = equals, to = equals, type } = flags
  if (from === undefined && to === undefined) {
    if (type !== undefined) {
      throw invalid('--type says how to read --equals, --from and --to. Give one of those too.')
    }
    return [{}]
  }
  if (spelling?.dates === 'text' && type === undefined) checkWritten(relation, flags, spelling)
  const readers = readersFor(relation, spelling, type)
  const all = (type === undefined ? Object.values(readers) : [readers[type]]).flatMap(
    read => read(from, to) ?? []
  )
  if (all.length > 0 || type === undefined) return all
  throw invalid(`Cannot read ${typed(flags)} as a ${type}. Check it, or leave out --type.`)
}

/** Dates that were kept as written are found only by their own form, and few forms sort by day. */
function checkWritten(relation: string, { equals, from, to }: FindFlags, spelling: Spelling): void {
  const ends = [equals, from, to].filter(end => end !== undefined)
  if (ends.every(end => isLikeWritten(end, spelling, equals === undefined))) return
  throw invalid(
    `${JSON.stringify(relation)} holds dates as they were written, such as ${spelling.example}, which are found only in that form and do not sort by day. Import it with --dates, or give --type string to compare as text.`
  )
}

function typed({ equals, from, to }: FindFlags): string {
  return JSON.stringify(
    [...new Set([equals, from, to])].filter(end => end !== undefined).join(' to ')
  )
}

/** Those of a type that the relation has. */
async function fitting(db: Facts, relation: string, all: Ends[], call: Call): Promise<Ends[]> {
  const any = async (low?: Value, high?: Value): Promise<boolean> =>
    (await db.between(relation, low, high, { ...call, limit: 1 }).toArray()).length > 0
  const fits = await Promise.all(
    all.map(
      async ({ low, high }) => (await any(low ?? high)) || (await any(undefined, low ?? high))
    )
  )
  return all.filter((_, at) => fits[at])
}

function isText({ low, high }: Ends): boolean {
  return typeof (low ?? high) === 'string'
}

/**
 * As text, 85 lies between 8.5 and 9. So a range is read as text only if the relation has no value
 * of another type that fits.
 */
async function rangesToSearch(
  db: Facts,
  relation: string,
  flags: FindFlags,
  spelling: Spelling | undefined,
  call: Call
): Promise<Ends[]> {
  const all = readings(relation, flags, spelling)
  const [first] = await db.between(relation, undefined, undefined, { ...call, limit: 1 }).toArray()
  if (first === undefined) return []
  const ranges = await fitting(db, relation, all, call)
  if (ranges.length === 0) {
    const { example } = spelling ?? {}
    const holds = example === undefined ? `${typeNameOf(first.value)} values` : 'dates'
    const advice = flags.type === undefined ? '' : ` as a ${flags.type}`
    throw invalid(
      `${JSON.stringify(relation)} holds ${holds}, and ${typed(flags)}${advice} is not one. Write it as in ${example ?? asText(first.value)}${holds === 'dates' ? ', or give --type string' : ''}.`
    )
  }
  if (flags.equals !== undefined) return ranges
  if (!ranges.every(isText)) return ranges.filter(range => !isText(range))
  if (all.length > 1 && !holdsIsoDates(spelling)) {
    note(
      `Comparing as text, since ${JSON.stringify(relation)} has no value of another type that fits.`
    )
  }
  return ranges
}

/** `shown` has the object's values for each relation that `--show` names. */
async function printMatch(
  object: ObjectRef,
  value: Value,
  shown: Target[][],
  { json, show }: FindFlags
): Promise<void> {
  if (json === true) {
    const related =
      show && Object.fromEntries(show.map((name, at) => [name, shown[at].map(asJson)]))
    await printJson({ object: object.id, value: asJson(value), show: related })
  } else {
    await print(object.id, asText(value), ...shown.map(values => values.map(asText).join(', ')))
  }
}

export async function find(relation: string, flags: FindFlags): Promise<void> {
  const { limit = Infinity, show = [] } = flags
  await withMesh(flags, async (mesh, call) => {
    const db = new Database(mesh, flags.db)
    const spelling = await relationSpelling(mesh, flags.db, relation, call)
    const ranges = await rangesToSearch(db, relation, flags, spelling, call)
    if (ranges.length === 0) {
      note(
        `Nothing in ${JSON.stringify(flags.db)} has a value for ${JSON.stringify(relation)}. Check both names; case counts.`
      )
      return
    }
    let count = 0
    for (const { low, high, has } of ranges) {
      const options = { ...call, limit: has === undefined ? flags.limit : undefined }
      for await (const { object, value } of db.between(relation, low, high, options)) {
        if (has?.(value) === false) continue
        const shown = await Promise.all(show.map(name => db.related(object, name, call).toArray()))
        await printMatch(object, value, shown, flags)
        if (++count === limit) return
      }
    }
    if (count > 0) return
    const wasText = flags.equals === undefined && isText(ranges[0]) && !holdsIsoDates(spelling)
    note(`No object matches.${wasText ? ' The range was read as text.' : ''}`)
  })
}
