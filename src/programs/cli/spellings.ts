// What a table or a database of facts remembers of the files that it came from. A later file, and a
// value on a command line, are read by the same rules as the column that they are for.
import * as v from 'valibot'
import type { CallOptions, Mesh, Space, Tuple } from '../../api.js'
import { Database } from '../../layers/facts/database.js'
import { spaceName } from '../../layers/facts/keys.js'
import { ObjectRef } from '../../layers/facts/object-ref.js'
import type { Description, Table } from '../../layers/tables/api.js'
import { columnsOf } from '../../layers/tables/columns.js'
import { catalogOf, findTable } from '../../layers/tables/storage/catalog.js'
import { catalogKeys } from '../../layers/tables/storage/format.js'
import { ofLayer } from '../../model/keys/codec.js'
import { type HeldColumn, type Spelling, SpellingSchema } from '../files/columns/column.js'
import { DateSurvey } from '../files/columns/date-survey.js'
import { fold } from '../files/row.js'
import type { TypedColumn } from '../files/typed.js'

const FORMAT = 1
const RecordSchema = v.object({ format: v.literal(FORMAT), spelling: SpellingSchema })
/** The subfile of a database of facts that holds them. */
const SPELLINGS = 'spelling'
/** A longer name could not be part of a key. */
const MAX_NAME_CHARS = 128
/** The objects, and the facts of each, that stand for a category; or the values, for a column. */
const SAMPLE_OBJECTS = 20
const SAMPLE_FACTS = 500

export interface SpelledDescription extends Description {
  columns: Array<Description['columns'][number] & { spelling?: Spelling }>
}

/** A record of a later format is passed over, which only asks the user for a flag again. */
function spellingIn(record: unknown): Spelling | undefined {
  return v.is(RecordSchema, record) ? record.spelling : undefined
}

/** Only what the stored values do not show is kept. */
function recordsFor(columns: readonly TypedColumn[]): Array<[string, unknown]> {
  return columns.flatMap(({ name, spelling: { decimal, thousands, dates } = {} }) => {
    const isOrder = dates === 'dmy' || dates === 'mdy'
    if ((decimal === undefined && !isOrder) || name.length > MAX_NAME_CHARS) return []
    return [[name, { format: FORMAT, spelling: { decimal, thousands, dates } }]]
  })
}

function spellingOf(examples: readonly unknown[], kept?: Spelling): Spelling | undefined {
  const dates = new DateSurvey()
  for (const example of examples) if (typeof example === 'string') dates.see(example, 0)
  if (!dates.looksLikeDates) return kept
  if (dates.foreign !== undefined) return { dates: 'text', example: dates.foreign.text }
  if (dates.orders.length === 0) return kept
  const example = dates.forms.get('iso')?.text
  return { dates: 'ymd', ...kept, beforeTime: dates.beforeTime, example }
}

async function prefixFor(mesh: Mesh, table: string, call: CallOptions): Promise<string> {
  return `${catalogKeys((await findTable(mesh, table, call)).id).all}spelling/`
}

/** For reading a file that is added, or the values in `flags`, such as those of `--where`. */
export async function describeFor(
  mesh: Mesh,
  table: Table,
  flags: readonly string[],
  call: CallOptions
): Promise<SpelledDescription> {
  const prefix = await prefixFor(mesh, table.name, call)
  const [description, held, records] = await Promise.all([
    table.describe(call),
    columnsOf(mesh, table.name, call),
    catalogOf(mesh).scan({ prefix }, call).toArray()
  ])
  const kept = new Map(records.map(({ key, value }) => [key.slice(prefix.length), value]))
  const wanted = [...flags, ...description.grid.map(({ column }) => column)].map(fold)
  const columns: SpelledDescription['columns'] = []
  for (const { name, types, examples } of held) {
    // The first rows may all lack it, as in a grid. Looking further may read the whole table.
    const isUnseen = examples.length === 0 && types.includes('text')
    if (isUnseen && wanted.some(text => text.includes(fold(name)))) {
      const rows = table.select({ [name]: { gte: '' } }, { ...call, limit: SAMPLE_OBJECTS })
      for await (const row of rows) examples.push(row[name]!)
    }
    columns.push({ name, types, spelling: spellingOf(examples, spellingIn(kept.get(name))) })
  }
  return { ...description, columns }
}

export async function keepTableSpellings(
  mesh: Mesh,
  table: string,
  columns: readonly TypedColumn[],
  call: CallOptions
): Promise<void> {
  const records = recordsFor(columns)
  if (records.length === 0) return
  const prefix = await prefixFor(mesh, table, call)
  await catalogOf(mesh).load(
    records.map(([name, value]) => ({ key: prefix + name, value })),
    call
  )
}

function factsSpace(mesh: Mesh, database: string): Space<Tuple, unknown> {
  return mesh.space(spaceName(database), ofLayer({ keys: 'tuple', values: 'json' }))
}

async function keptSpelling(
  mesh: Mesh,
  database: string,
  relation: string,
  call: CallOptions
): Promise<Spelling | undefined> {
  if (relation.length > MAX_NAME_CHARS) return undefined
  return spellingIn(await factsSpace(mesh, database).get([SPELLINGS, relation], call))
}

/** For reading the values of `facts find`. */
export async function relationSpelling(
  mesh: Mesh,
  database: string,
  relation: string,
  call: CallOptions
): Promise<Spelling | undefined> {
  const db = new Database(mesh, database)
  const [kept, first] = await Promise.all([
    keptSpelling(mesh, database, relation, call),
    db.between(relation, undefined, undefined, { ...call, limit: SAMPLE_OBJECTS }).toArray()
  ])
  const examples = first.map(({ value }) => value)
  return spellingOf(examples, kept)
}

/** Facts have no schema, so the columns of a category are those of its first objects. */
export async function categoryColumns(
  mesh: Mesh,
  database: string,
  category: string,
  call: CallOptions
): Promise<HeldColumn[]> {
  const db = new Database(mesh, database)
  const objects = await db.objectsIn(category, { ...call, limit: SAMPLE_OBJECTS }).toArray()
  const examples = new Map<string, unknown[]>()
  for (const object of objects) {
    for await (const { relation, value } of db.about(object, { ...call, limit: SAMPLE_FACTS })) {
      if (value instanceof ObjectRef) continue
      const example = typeof value === 'string' ? value.slice(0, MAX_NAME_CHARS) : value
      examples.set(relation, [...(examples.get(relation) ?? []), example])
    }
  }
  const columns: HeldColumn[] = []
  for (const [name, values] of examples) {
    const types = new Set(values.map(value => (typeof value === 'string' ? 'text' : typeof value)))
    const kept = await keptSpelling(mesh, database, name, call)
    columns.push({ name, types: [...types], spelling: spellingOf(values, kept) })
  }
  return columns
}

export async function keepFactSpellings(
  mesh: Mesh,
  database: string,
  columns: readonly TypedColumn[],
  call: CallOptions
): Promise<void> {
  const entries = recordsFor(columns).map(([name, value]) => ({ key: [SPELLINGS, name], value }))
  if (entries.length > 0) await factsSpace(mesh, database).load(entries, call)
}
