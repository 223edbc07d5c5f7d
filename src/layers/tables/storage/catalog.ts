import type { CallOptions, Mesh, Snapshot, Space, Transaction } from '../../../api.js'
import { invalid } from '../../../errors.js'
import { wholeGrid } from '../grid/grid.js'
import type { Design } from '../grid/sizing.js'
import {
  CATALOG_ENCODINGS,
  CATALOG_SPACE,
  catalogKeys,
  type Definition,
  DefinitionSchema,
  type Directory,
  DROPPED_PREFIX,
  FORMAT,
  KEYED_FORMAT,
  NAME_PREFIX,
  parseRecord,
  randomIds,
  ROWS_ENCODINGS,
  rowsSpace
} from './format.js'
import { Tally } from './tally.js'

const NAMES_IN_AN_ERROR = 20

/** With a `snapshot`, its reads go there. */
export function catalogOf(handle: Mesh, snapshot?: Snapshot): Space<string, unknown> {
  return {
    ...handle.space(CATALOG_SPACE, CATALOG_ENCODINGS),
    ...snapshot?.space(CATALOG_SPACE, CATALOG_ENCODINGS)
  }
}

export async function createTable(
  handle: Mesh,
  name: string,
  design: Design & Pick<Definition, 'key'>,
  call: CallOptions
): Promise<Definition> {
  await sweepDropped(handle, call)
  const definition: Definition = {
    format: design.key === undefined ? FORMAT : KEYED_FORMAT,
    id: randomIds(1)[0].slice(0, 12),
    name,
    ...design
  }
  const keys = catalogKeys(definition.id)
  await catalogOf(handle).transaction(async tx => {
    if ((await tx.get(NAME_PREFIX + name)) !== undefined) {
      throw invalid(
        `The table ${JSON.stringify(name)} exists. Open it, drop it, or choose another name.`
      )
    }
    tx.put(NAME_PREFIX + name, definition)
    tx.put(keys.version, 0)
    tx.put(keys.directory, {
      version: 0,
      grid: wholeGrid(design.dimensions.length),
      previous: null
    } satisfies Directory)
    tx.put(keys.sizes, { folds: 0, tally: new Tally().stored() })
  }, call)
  return definition
}

export async function findTable(
  handle: Mesh,
  name: string,
  call: CallOptions,
  from?: Snapshot | Transaction<string, unknown>
): Promise<Definition> {
  const [tx, snapshot] = from && 'put' in from ? [from] : [undefined, from]
  const record = await (tx ?? catalogOf(handle, snapshot)).get(NAME_PREFIX + name, call)
  if (record !== undefined) return parseRecord(DefinitionSchema, record, name)
  if (snapshot !== undefined) throw invalid(`The snapshot has no table ${JSON.stringify(name)}.`)
  const names = (await listTables(handle, call, NAMES_IN_AN_ERROR)).map(other =>
    JSON.stringify(other)
  )
  throw invalid(
    `There is no table ${JSON.stringify(name)}. ${names.length === 0 ? 'Create it first.' : `Create it, or use one that exists: ${names.join(', ')}.`}`
  )
}

export async function listTables(
  handle: Mesh,
  call: CallOptions,
  limit?: number
): Promise<string[]> {
  const entries = await catalogOf(handle).scan({ prefix: NAME_PREFIX, limit }, call).toArray()
  return entries.map(({ key }) => key.slice(NAME_PREFIX.length))
}

/**
 * The table goes at once and its rows after it. If that is cut short, the next create or drop
 * finishes it.
 */
export async function dropTable(handle: Mesh, name: string, call: CallOptions): Promise<void> {
  await catalogOf(handle).transaction(async tx => {
    const record = await tx.get(NAME_PREFIX + name)
    if (record === undefined) return
    const { id } = parseRecord(DefinitionSchema, record, name)
    tx.delete(NAME_PREFIX + name)
    tx.delete(catalogKeys(id).version)
    tx.delete(catalogKeys(id).directory)
    tx.put(DROPPED_PREFIX + id, FORMAT)
  }, call)
  await sweepDropped(handle, call)
}

async function sweepDropped(handle: Mesh, call: CallOptions): Promise<void> {
  const catalog = catalogOf(handle)
  for await (const { key } of catalog.scan({ prefix: DROPPED_PREFIX }, call)) {
    await clearTable(handle, key.slice(DROPPED_PREFIX.length), call)
    await catalog.delete(key, call)
  }
}

export async function clearTable(handle: Mesh, id: string, call: CallOptions): Promise<void> {
  await handle.space(rowsSpace(id), ROWS_ENCODINGS).clear({ prefix: '' }, call)
  await catalogOf(handle).clear({ prefix: catalogKeys(id).all }, call)
}
