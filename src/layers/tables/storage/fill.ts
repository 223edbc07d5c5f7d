// The first rows of an empty table. A transaction across ranges stores each row twice, first as an
// intent. A fill loads the rows once, into cells that no directory names and so nobody reads, and
// then commits a directory that names them.
//
// A fill takes the directory's next version as its number, and commits only if that is still the
// version. Its cells have that number in their names, so no other grid ever has them, and a write
// that arrives after the fill has failed does no harm.
import type { CallOptions, Transaction } from '../../../api.js'
import { hasCode } from '../../../errors.js'
import { DEFAULT_TIMEOUT_MS } from '../../../limits.js'
import { inSlices } from '../../pace.js'
import { type Cell, cellAt, type Grid } from '../grid/grid.js'
import { MAX_EDIT_ATTEMPTS } from '../limits.js'
import { decodeRow, type EncodedRow } from '../rows.js'
import { catalogOf } from './catalog.js'
import { catalogKeys, deltaKey, type Directory, randomIds, rowKey } from './format.js'
import type { StoredTable } from './stored-table.js'
import { Tally } from './tally.js'

// A split takes the lowest free id. That is at most `MAX_CELLS`, and starts with none of these.
const FIRST_PREFIX = 20_000
const LAST_PREFIX = 99_999
const NOT_APPLIED = ['CONFLICT', 'UNAVAILABLE', 'FULL', 'INVALID_ARGUMENT'] as const

/** What the names of a fill's cells start with. */
function prefixOf(fill: number): string {
  return String(FIRST_PREFIX + fill)
}

/**
 * Inserts all of `rows` and resolves to true, or none of them. The new directory has the old grid
 * as its `previous`, for the rows that others have inserted meanwhile.
 */
export async function fill(
  table: StoredTable,
  old: Directory,
  layout: Grid,
  rows: readonly EncodedRow[],
  call: CallOptions
): Promise<boolean> {
  const number = old.version + 1
  if (FIRST_PREFIX + number > LAST_PREFIX) return false
  const keys = catalogKeys(table.definition.id)
  const marker = keys.fills + String(number)
  const claimed = { ...old, version: number }
  const mark = (tx: Transaction<string, unknown>): void => {
    tx.put(marker, number)
  }
  if (!(await table.replaceDirectory(old, claimed, call, mark))) return false

  const ids = layout[0].ids.map(id => Number(prefixOf(number) + String(id)))
  const grid = layout.with(0, { ...layout[0], ids })
  const delta = new Tally()
  const account = (tx: Transaction<string, unknown>): void => {
    tx.delete(marker)
    tx.put(deltaKey(table.definition.id), delta.stored())
  }
  // Whatever the mesh has against a fill, the transactions that take its place either get past it
  // or report it, with the number of rows that are in.
  let mayBeIn = false
  try {
    // Those transactions are far more work, so a mesh that is only slow is waited for.
    const timeout = MAX_EDIT_ATTEMPTS * (call.timeout ?? DEFAULT_TIMEOUT_MS)
    await table.rows.load(entriesOf(rows, grid, delta), { ...call, timeout })
    mayBeIn = true
    if (await table.replaceDirectory(claimed, { grid, previous: old.grid }, call, account)) {
      return true
    }
  } catch (error) {
    if (mayBeIn && !NOT_APPLIED.some(code => hasCode(error, code))) throw error
  }
  // Also after an abort. If this fails too, the marker is left for a later writer.
  await discard(table, number, { timeout: call.timeout }).catch(() => {})
  call.signal?.throwIfAborted()
  return false
}

/** In the order of their keys, which is the quickest to store. */
async function* entriesOf(
  rows: readonly EncodedRow[],
  grid: Grid,
  delta: Tally
): AsyncGenerator<{ key: string; value: string }> {
  const cells = new Map<Cell, string[]>()
  for await (const slice of inSlices(rows, ({ text }) => text.length)) {
    for (const { text, coordinates } of slice) {
      const cell = cellAt(grid, coordinates)
      if (cells.get(cell)?.push(text) === undefined) cells.set(cell, [text])
      delta.see(decodeRow(text))
    }
  }
  for (const [cell, texts] of [...cells].sort(([a], [b]) => (a < b ? -1 : 1))) {
    delta.count(cell, texts.length)
    for await (const slice of inSlices(texts, text => text.length)) {
      const ids = randomIds(slice.length)
      for (const [at, value] of slice.entries()) yield { key: rowKey(cell, ids[at]), value }
    }
  }
}

/**
 * Clears what fills have left whose writers died. A marker that is still there after the version
 * has passed its number belongs to one that will never commit.
 */
export async function sweepFills(
  table: StoredTable,
  { version }: Directory,
  call: CallOptions
): Promise<void> {
  const prefix = catalogKeys(table.definition.id).fills
  for await (const { key } of catalogOf(table.handle).scan({ prefix }, call)) {
    const number = Number(key.slice(prefix.length))
    if (number < version) await discard(table, number, call)
  }
}

async function discard(table: StoredTable, number: number, call: CallOptions): Promise<void> {
  await table.rows.clear({ prefix: prefixOf(number) }, call)
  const marker = catalogKeys(table.definition.id).fills + String(number)
  await catalogOf(table.handle).delete(marker, call)
}
