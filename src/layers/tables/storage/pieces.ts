// The parts of a table that a query has to read.
import type { CallOptions } from '../../../api.js'
import { sum } from '../../../model/balance/loads.js'
import { type Condition, touches, valuesIn } from '../condition.js'
import {
  type Box,
  type Cell,
  cellAround,
  cut,
  type Dimension,
  everywhere,
  isInside
} from '../grid/grid.js'
import { MAX_BOX_TESTS } from '../limits.js'
import { AFTER_IDS, BEFORE_IDS, type Definition, type Directory, ID_CHARS } from './format.js'
import { type Address, lookUp } from './key-index.js'
import { MoveLog } from './moves.js'
import { gridsOf, type StoredTable, type Survey } from './stored-table.js'

/**
 * The rows in a box whose ids are above `after` and up to `until`. A row never changes its id,
 * and a query places it by the coordinates that it had when the query began (`moves.ts`). So a
 * piece means the same rows whatever becomes of the cells.
 */
export interface Piece {
  box: Box
  after: string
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

/** Single rows if the condition spells out their keys, and otherwise cells. */
export async function piecesMatching(
  table: StoredTable,
  survey: Survey,
  condition: Condition,
  call: CallOptions
): Promise<SizedPiece[]> {
  const addresses = await lookUp(table, condition, call)
  if (addresses === undefined) return piecesFor(table.definition, survey, condition)
  const moves = MoveLog.since(table, survey.moves)
  await moves?.catchUp(call)
  return addresses.map(({ id, coordinates }) =>
    pieceAt(survey.directory, {
      id,
      coordinates: moves?.before.get(id)?.coordinates ?? coordinates
    })
  )
}

function pieceAt(directory: Directory, { id, coordinates }: Address): SizedPiece {
  const [box] = cut(everywhere(coordinates.length), gridsOf(directory), (side, dimension) =>
    isInside([side], [coordinates[dimension]])
  )
  const justBelow = id.slice(0, -1) + String.fromCharCode(id.charCodeAt(ID_CHARS - 1) - 1)
  return {
    piece: { box, after: justBelow, until: id },
    cell: cellsAround(directory, box)[0],
    rows: 1
  }
}

/** Each lies in one cell of every grid, and has only sides on which a row could match. */
export function boxesTouched(
  dimensions: readonly Dimension[],
  directory: Directory,
  condition: Condition
): Box[] {
  return cut(everywhere(dimensions.length), gridsOf(directory), (side, dimension) =>
    touches(condition, new Map([[dimensions[dimension].column, side]]))
  )
}

/** The cells that a condition touches, but for the empty ones. */
export function piecesFor(
  { dimensions }: Definition,
  { directory, tally }: Survey,
  condition: Condition
): SizedPiece[] {
  const alternatives = condition.filter(test => test.is === 'or')
  // Alternatives may each allow another side of a box, so whole boxes are tested too, as long as
  // that is quick.
  const mayTestBoxes = alternatives.length > 0 && valuesIn(alternatives) <= MAX_BOX_TESTS
  const isTouched = (box: Box): boolean =>
    touches(alternatives, new Map(box.map((side, i) => [dimensions[i].column, side])))
  const boxes = boxesTouched(dimensions, directory, condition)
    .filter(box => !mayTestBoxes || isTouched(box))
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
