// What tables keep in the mesh. The catalog is one space, of text keys and JSON values:
//
//   name/NAME                 a `Definition`, whose `format` covers all the table's records
//   table/ID/directory        a `Directory`
//   table/ID/version          the directory's version
//   table/ID/sizes            `Sizes`
//   table/ID/delta/UNIQUE     the `StoredTally` of one transaction, until it is folded into those
//   table/ID/moves            how often an update has moved a row; absent for 0
//   table/ID/fill/N           marks a fill that has not committed (fill.ts)
//   table/ID/spelling/COLUMN  how a file wrote the column (programs/cli/spellings.ts)
//   dropped/ID                marks a dropped table whose keys are still to be cleared
//
// Each table has a space of its own, of text:
//
//   CELL/ROW                             the row as JSON, under an id that it keeps for life
//   key/[values of the key]              [ROW, coordinates] (key-index.ts)
//   move/NUMBER[ROW, coordinates, time]  the row before it moved there (moves.ts)
import * as v from 'valibot'
import { RangemeshError } from '../../../errors.js'
import { ofLayer } from '../../../model/keys/codec.js'
import { TABLES_SPACE } from '../../../model/keys/spaces.js'
import { randomBytes, textOf } from '../../../platform/system.js'
import { ScalarSchema } from '../condition.js'
import type { Cell } from '../grid/grid.js'

export const FORMAT = 1
/** Of a table with a key. A writer that knows only format 1 would pass over its index. */
export const KEYED_FORMAT = 2
export const CATALOG_SPACE = TABLES_SPACE
export const CATALOG_ENCODINGS = ofLayer({ values: 'json' })
export const ROWS_ENCODINGS = ofLayer({ values: 'utf8' })
export const NAME_PREFIX = 'name/'
export const DROPPED_PREFIX = 'dropped/'

// In the space of a table's rows, whose keys start with a digit or a slash.
export const AFTER_ROWS = ':'
export const KEY_PREFIX = 'key/'
export const MOVE_PREFIX = 'move/'

/**
 * Row ids are random, so any run of them is a fair sample of a cell, and a cell can be cut evenly
 * by id.
 */
const ID_BYTES = 10
export const ID_CHARS = 2 * ID_BYTES
/** These sort below and above every id. */
export const BEFORE_IDS = ''
export const AFTER_IDS = 'g'

export const DefinitionSchema = v.object({
  format: v.picklist([FORMAT, KEYED_FORMAT]),
  id: v.pipe(v.string(), v.hexadecimal()),
  name: v.string(),
  dimensions: v.array(v.object({ column: v.string(), importance: v.number() })),
  cellRows: v.number(),
  key: v.optional(v.array(v.string()))
})
/** Never changes. A table that is dropped and created again has another id. */
export type Definition = v.InferOutput<typeof DefinitionSchema>

const GridSchema = v.array(v.object({ points: v.array(ScalarSchema), ids: v.array(v.number()) }))
export const DirectorySchema = v.object({
  version: v.number(),
  grid: GridSchema,
  previous: v.nullable(GridSchema)
})
/**
 * While `previous` is set, a row is either in its cell of that grid or in its cell of `grid`, and
 * only moves from the one to the other.
 */
export type Directory = v.InferOutput<typeof DirectorySchema>

export const ValueTypeSchema = v.picklist(['boolean', 'number', 'text', 'nested'])
export const TallySchema = v.object({
  cells: v.array(v.tuple([v.string(), v.number()])),
  columns: v.array(v.tuple([v.string(), v.array(ValueTypeSchema)])),
  moreColumns: v.boolean()
})
export type StoredTally = v.InferOutput<typeof TallySchema>
export const SizesSchema = v.object({ folds: v.number(), tally: TallySchema })
export type Sizes = v.InferOutput<typeof SizesSchema>

export function rowsSpace(tableId: string): string {
  return `${CATALOG_SPACE}/${tableId}`
}

export function catalogKeys(
  tableId: string
): Record<'all' | 'version' | 'directory' | 'sizes' | 'moves' | 'deltas' | 'fills', string> {
  const all = `table/${tableId}/`
  return {
    all,
    version: all + 'version',
    directory: all + 'directory',
    sizes: all + 'sizes',
    moves: all + 'moves',
    deltas: all + 'delta/',
    fills: all + 'fill/'
  }
}

export function rowKey(cell: Cell, rowId: string): string {
  return `${cell}/${rowId}`
}

let lastDeltaAt = 0

/** Deltas sort by their writers' clocks, so that columns are listed oldest first. */
export function deltaKey(tableId: string): string {
  lastDeltaAt = Math.max(lastDeltaAt + 1, Date.now() * 1000)
  return `${catalogKeys(tableId).deltas}t${lastDeltaAt}/${randomIds(1)[0]}`
}

export function randomIds(count: number): string[] {
  const hex = textOf(randomBytes(count * ID_BYTES), 'hex')
  return Array.from({ length: count }, (_, i) => hex.slice(i * ID_CHARS, (i + 1) * ID_CHARS))
}

/**
 * Ids in order that share their first byte, and so seldom have more than one owner. Successive runs
 * step round by the golden ratio, so any number of them cover all ids about evenly.
 */
export function neighbouringIds(count: number, run: number): string[] {
  const first = ((run * 159) % 256).toString(16).padStart(2, '0')
  return randomIds(count)
    .map(id => first + id.slice(2))
    .sort()
}

export function parseRecord<S extends v.GenericSchema>(
  schema: S,
  record: unknown,
  table: string
): v.InferOutput<S> {
  const parsed = v.safeParse(schema, record)
  if (parsed.success) return parsed.output
  if (v.is(v.object({ format: v.number() }), record) && record.format > KEYED_FORMAT) {
    throw new RangemeshError(
      'INCOMPATIBLE',
      `The table ${JSON.stringify(table)} has format ${record.format}, and this version of rangemesh reads up to format ${KEYED_FORMAT}. Upgrade rangemesh.`
    )
  }
  throw new RangemeshError(
    'CORRUPT',
    `A record of the table ${JSON.stringify(table)} is damaged (${parsed.issues[0].message}). Restore the mesh from an export.`
  )
}
