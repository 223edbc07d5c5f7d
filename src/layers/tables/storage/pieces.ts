// Reading a table exactly once while its cells split and merge.
import type { CallOptions } from '../../../api.js'
import { sum } from '../../../model/balance/loads.js'
import { inSlices } from '../../pace.js'
import type { Value } from '../api.js'
import { type Condition, matcher, touches } from '../condition.js'
import {
  type Box,
  type Cell,
  cellAround,
  coordinatesOf,
  cut,
  everywhere,
  isInside
} from '../grid/grid.js'
import { PAGE_CHARS, PAGE_ROWS, PIECES_IN_A_STEP } from '../limits.js'
import { decodeRow } from '../rows.js'
import { valueAt } from '../values.js'
import {
  AFTER_IDS,
  BEFORE_IDS,
  type Definition,
  type Directory,
  ID_CHARS,
  rowKey
} from './format.js'
import { gridsOf, type StoredTable, type Survey } from './stored-table.js'

/**
 * The rows in a box whose ids are above `after` and up to `until`. A row never changes its values
 * or its id, so a piece means the same rows whatever becomes of the cells.
 */
export interface Piece {
  box: Box
  after: string
  until: string
}

export interface FoundRow {
  id: string
  text: string
  values: Value[]
}

/** The rows of a cell up to the id `until`. Those outside `box` belong to another piece. */
interface Page {
  box: Box
  texts: Array<[id: string, text: string]>
  until: string
}

/** A piece that is a whole cell, or while rows move, a part of one. */
export interface SizedPiece {
  piece: Piece
  cell: Cell
  rows: number
}

/** Where the rows of a box may be, in the order in which they move. */
export function cellsAround(directory: Directory, box: Box): Cell[] {
  return [...new Set(gridsOf(directory).map(grid => cellAround(grid, box)))]
}

/** The cells that a condition touches, but for the empty ones. */
export function piecesFor(
  { dimensions }: Definition,
  { directory, tally }: Survey,
  condition: Condition
): SizedPiece[] {
  const boxes = cut(everywhere(dimensions.length), gridsOf(directory), (side, dimension) =>
    touches(condition, dimensions[dimension].column, side)
  )
    .map(box => ({ box, cells: cellsAround(directory, box).filter(cell => tally.cells.has(cell)) }))
    .filter(({ cells }) => cells.length > 0)
  const sharers = new Map<Cell, number>()
  for (const cell of boxes.flatMap(({ cells }) => cells)) {
    sharers.set(cell, (sharers.get(cell) ?? 0) + 1)
  }
  return boxes.map(({ box, cells }) => ({
    piece: { box, after: BEFORE_IDS, until: AFTER_IDS },
    cell: cells[0],
    rows: Math.round(
      sum(cells.map(cell => Math.max(0, tally.cells.get(cell) ?? 0) / (sharers.get(cell) ?? 1)))
    )
  }))
}

/**
 * Reads a bounded part of `pieces`. What is left to read is `rest`, which any peer can take up.
 * Each row that is found comes with its values in `columns`.
 */
export async function readStep(
  table: StoredTable,
  pieces: readonly Piece[],
  condition: Condition,
  call: CallOptions,
  columns: readonly string[] = []
): Promise<{ found: FoundRow[]; rest: Piece[] }> {
  for (;;) {
    const directory = await table.knownDirectory(call)
    const parts = pieces
      .slice(0, PIECES_IN_A_STEP)
      .flatMap(piece => cut(piece.box, gridsOf(directory)).map(box => ({ ...piece, box })))
    const pages = await Promise.all(
      parts
        .slice(0, PIECES_IN_A_STEP)
        .map(async piece => await readPage(table, directory, piece, call))
    )
    // If a split or a merge began meanwhile, rows may have left these cells before they were read.
    if (!(await table.stillHolds(directory, call))) continue
    const unfinished = pages.flatMap(({ until }, i) =>
      until === parts[i].until ? [] : [{ ...parts[i], after: until }]
    )
    return {
      found: await rowsMatching(pages, table.definition, condition, columns, call),
      rest: [...unfinished, ...parts.slice(PIECES_IN_A_STEP), ...pieces.slice(PIECES_IN_A_STEP)]
    }
  }
}

/** Keeps no parsed row, which can take twenty times the memory of its text. */
async function rowsMatching(
  pages: readonly Page[],
  { dimensions }: Definition,
  condition: Condition,
  columns: readonly string[],
  { signal }: CallOptions
): Promise<FoundRow[]> {
  const matches = matcher(condition)
  const found: FoundRow[] = []
  for (const { box, texts } of pages) {
    for await (const slice of inSlices(texts, ([, text]) => text.length + condition.length)) {
      signal?.throwIfAborted()
      for (const [id, text] of slice) {
        const row = decodeRow(text)
        if (!isInside(box, coordinatesOf(row, dimensions)) || !matches(row)) continue
        found.push({ id, text, values: columns.map(column => valueAt(row, column)) })
      }
    }
  }
  return found
}

/**
 * Reads the cell that rows are leaving before the one that they go to. A row that moves in between
 * is then seen in both, which its id shows; the other way round it would be seen in neither.
 */
async function readPage(
  table: StoredTable,
  directory: Directory,
  piece: Piece,
  call: CallOptions
): Promise<Page> {
  const texts = new Map<string, string>()
  let { until } = piece
  for (const cell of cellsAround(directory, piece.box)) {
    let rows = 0
    let chars = 0
    const page = { gt: rowKey(cell, piece.after), lte: rowKey(cell, until), limit: PAGE_ROWS }
    for await (const { key, value } of table.rows.scan(page, call)) {
      const id = key.slice(-ID_CHARS)
      texts.set(id, value)
      chars += value.length
      if (++rows < PAGE_ROWS && chars < PAGE_CHARS) continue
      until = id
      break
    }
  }
  return { box: piece.box, texts: [...texts].filter(([id]) => id <= until), until }
}
