// facts import, facts about and facts find.
import { invalid } from '../../../errors.js'
import type { Facts, Value } from '../../../layers/facts/api.js'
import { Database } from '../../../layers/facts/database.js'
import { importedObject, ObjectRef } from '../../../layers/facts/object-ref.js'
import type { Hints, TypeHints } from '../../files/hints.js'
import { openTyped } from '../../files/typed.js'
import { noteColumns } from '../columns-taken.js'
import { NOT_FOUND } from '../exit.js'
import { asJson, asText, type Readers, readersFor, type TypeName } from '../fact-values.js'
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

/** One way to read what the user typed as the ends of a range. */
interface Ends {
  low?: Value
  high?: Value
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

/**
 * A command line has only text, and `501` may be stored as a number or as a string. Strings come
 * last.
 */
function readings(
  { equals, from = equals, to = equals, type }: FindFlags,
  readers: Readers
): Ends[] {
  if (from === undefined && to === undefined) {
    if (type !== undefined) {
      throw invalid('--type says how to read --equals, --from and --to. Give one of those too.')
    }
    return [{}]
  }
  const all = (type === undefined ? Object.values(readers) : [readers[type]])
    .map(read => ({
      low: from === undefined ? undefined : read(from),
      high: to === undefined ? undefined : read(to)
    }))
    .filter(
      ({ low, high }) =>
        (low === undefined) === (from === undefined) && (high === undefined) === (to === undefined)
    )
  if (all.length === 0) {
    throw invalid(
      `Cannot read ${JSON.stringify([...new Set([from, to])].filter(end => end !== undefined).join(' to '))} as a ${type}. Check it, or leave out --type.`
    )
  }
  return all
}

/**
 * As text, 85 lies between 8.5 and 9. So a range is read as text only if the relation has no value
 * of another type that fits.
 */
async function rangesToSearch(
  db: Facts,
  relation: string,
  all: Ends[],
  call: Call
): Promise<Ends[]> {
  if (all.length === 1) return all
  const typed = all.slice(0, -1)
  const samples = await Promise.all(
    typed.flatMap(({ low, high }) => [
      db.between(relation, low ?? high, undefined, { ...call, limit: 1 }).toArray(),
      db.between(relation, undefined, low ?? high, { ...call, limit: 1 }).toArray()
    ])
  )
  if (samples.flat().length > 0) return typed
  note(
    `Comparing as text, since ${JSON.stringify(relation)} has no value of another type that fits.`
  )
  return all.slice(-1)
}

/** `shown` has the object's values for each relation that `--show` names. */
async function printMatch(
  object: ObjectRef,
  value: Value,
  shown: Array<Array<ObjectRef | Value>>,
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
    const all = readings(flags, readersFor(relation, spelling))
    const sample = db.between(relation, undefined, undefined, { ...call, limit: 1 })
    if ((await sample.toArray()).length === 0) {
      note(
        `Nothing in ${JSON.stringify(flags.db)} has a value for ${JSON.stringify(relation)}. Check both names; case counts.`
      )
      return
    }
    if (spelling?.dates === 'text' && (flags.from ?? flags.to) !== undefined) {
      note(
        `${JSON.stringify(relation)} holds dates as they were written, which may not sort by day. Import it with --dates.`
      )
    }
    let count = 0
    const ranges = flags.equals === undefined ? await rangesToSearch(db, relation, all, call) : all
    for (const { low, high } of ranges) {
      const matches = db.between(relation, low, high, { ...call, limit: flags.limit })
      for await (const { object, value } of matches) {
        const shown = await Promise.all(show.map(name => db.related(object, name, call).toArray()))
        await printMatch(object, value, shown, flags)
        if (++count === limit) return
      }
    }
    if (count > 0) return
    const isOneRange = flags.equals === undefined && all.length === 1
    const isText = isOneRange && typeof (all[0].low ?? all[0].high) === 'string'
    note(`No object matches.${isText ? ' The range was read as text.' : ''}`)
  })
}
