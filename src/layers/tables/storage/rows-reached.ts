// The rows that a condition can match, as a transaction sees them.
import type { CallOptions } from '../../../api.js'
import type { Condition } from '../condition.js'
import { type Cell, coordinatesOf } from '../grid/grid.js'
import { PIECES_IN_A_STEP } from '../limits.js'
import { decodeRow } from '../rows.js'
import { ID_CHARS, rowKey } from './format.js'
import { lookUp } from './key-index.js'
import { boxesTouched, cellsAround } from './pieces.js'
import { RowEdit, type StoredRow } from './row-edit.js'
import type { Edit, StoredTable } from './stored-table.js'

/** Empty cells are read too, so that a row which arrives in one is a conflict. */
export async function* rowsReached(
  table: StoredTable,
  edit: Edit,
  condition: Condition,
  call: CallOptions
): AsyncGenerator<StoredRow> {
  const addresses = await lookUp(table, condition, call, edit.rows)
  if (addresses !== undefined) {
    const found = await new RowEdit(table, edit, call).read(addresses)
    return yield* found.filter(row => row !== undefined)
  }
  const { dimensions } = table.definition
  const boxes = boxesTouched(dimensions, edit.directory, condition)
  const cells = [...new Set(boxes.flatMap(box => cellsAround(edit.directory, box)))]
  async function* rowsIn(cell: Cell): AsyncGenerator<StoredRow> {
    for await (const { key, value: text } of edit.rows.scan({ prefix: rowKey(cell, '') })) {
      const coordinates = coordinatesOf(decodeRow(text), dimensions)
      yield { id: key.slice(-ID_CHARS), cell, text, coordinates }
    }
  }
  for (let at = 0; at < cells.length; at += PIECES_IN_A_STEP) {
    const scans = cells.slice(at, at + PIECES_IN_A_STEP).map(rowsIn)
    // Their first pages together: most cells have only one.
    const firsts = await Promise.all(scans.map(scan => scan.next()))
    for (const [i, first] of firsts.entries()) {
      if (first.done !== true) yield first.value
      yield* scans[i]
    }
  }
}
