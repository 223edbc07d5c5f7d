// Reading a table exactly once while its cells split and merge.
import type { CallOptions } from '../../../api.js'
import { sum } from '../../../model/balance/loads.js'
import { inSlices, ITEM_WORK } from '../../pace.js'
import type { Value } from '../api.js'
import { type Condition, matcher, sizeOf, testsIn, touches, workOfTesting } from '../condition.js'
import {
  type Box,
  type Cell,
  cellAround,
  coordinatesOf,
  cut,
  cutOnce,
  everywhere,
  isInside
} from '../grid/grid.js'
import { MAX_BOX_TESTS, PAGE_CHARS, PAGE_ROWS, PIECES_IN_A_STEP } from '../limits.js'
import { decodeRow } from '../rows.js'
import { pick, valueAt } from '../values.js'
import {
  AFTER_IDS,
  BEFORE_IDS,
  type Definition,
  type Directory,
  ID_CHARS,
  rowKey
} from './format.js'
import { type Address, lookUp } from './keys.js'
import { type Meter, UNMETERED } from './meter.js'
import { MoveLog } from './moves.js'
import { gridsOf, type StoredTable, type Survey } from './stored-table.js'

/** What it takes to tell whether a row is in a page, in the units of `pace`. */
const MOVED_ROW_WORK = 4
/** What a page is charged until its size is known. */
const PAGE_BYTES = 2 * PAGE_CHARS
/** Stands for any array or object, which can take twenty times the memory of its text. */
const NESTED: Value = []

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

export interface FoundRow {
  id: string
  text: string
  values: Value[]
}

/** What a step is to give of the rows that match. */
export interface Wanted {
  /** The columns whose values come with each row. Arrays and objects come empty. */
  columns?: readonly string[]
  /** The only columns that its text is to have. */
  keep?: readonly string[]
  moves?: MoveLog
  meter?: Meter
}

/** The start of a piece, as its cells have it. Rows outside `box` belong to another piece. */
interface Page extends Piece {
  texts: Array<[id: string, text: string]>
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
  const boxes = cut(everywhere(dimensions.length), gridsOf(directory), (side, dimension) =>
    touches(condition, new Map([[dimensions[dimension].column, side]]))
  )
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

function valuesIn(condition: Condition): number {
  return sum(testsIn(condition).map(test => ('values' in test ? test.values.length : 1)))
}

/**
 * Reads a bounded part of `pieces`. What is left to read is `rest`, which any peer can take up.
 */
export async function readStep(
  table: StoredTable,
  pieces: readonly Piece[],
  condition: Condition,
  call: CallOptions,
  wanted: Wanted = {}
): Promise<{ found: FoundRow[]; rest: Piece[] }> {
  const { moves, meter = UNMETERED } = wanted
  for (;;) {
    const directory = await table.knownDirectory(call)
    const { parts, later } = firstParts(pieces, directory)
    const step = await meter.reading(parts.length, async () => {
      let bytes = 0
      const keep = (more: number): void => {
        meter.keep(more)
        bytes += more
      }
      try {
        keep(PAGE_BYTES * parts.length)
        const pages = await Promise.all(parts.map(part => readPage(table, directory, part, call)))
        const [holds] = await Promise.all([table.stillHolds(directory, call), moves?.catchUp(call)])
        // If a split or a merge began meanwhile, rows may have left these cells before they were
        // read.
        if (!holds) return undefined
        for (const page of pages) {
          if (moves !== undefined) await undoMoves(page, moves, meter)
          const chars = sum(page.texts.map(([, text]) => ITEM_WORK + text.length))
          keep(Math.max(0, 2 * chars - PAGE_BYTES))
        }
        const unfinished = pages.flatMap(({ until }, i) =>
          until === parts[i].until ? [] : [{ ...parts[i], after: until }]
        )
        return {
          found: await rowsMatching(pages, table.definition, condition, wanted, call),
          rest: unfinished.concat(later)
        }
      } finally {
        meter.free(bytes)
      }
    })
    if (step !== undefined) return step
  }
}

/** The pieces of one step, each in a single cell. It cuts no more: a box may span every cell. */
function firstParts(
  pieces: readonly Piece[],
  directory: Directory
): { parts: Piece[]; later: Piece[] } {
  const parts: Piece[] = []
  const next = pieces.slice(0, PIECES_IN_A_STEP)
  while (parts.length < PIECES_IN_A_STEP && next.length > 0) {
    const [piece] = next.splice(0, 1)
    const boxes = cutOnce(piece.box, gridsOf(directory))
    if (boxes === undefined) parts.push(piece)
    else next.unshift(...boxes.map(box => ({ ...piece, box })))
  }
  return { parts, later: next.concat(pieces.slice(PIECES_IN_A_STEP)) }
}

/** Makes a page as it would be if no row had moved since the query began. */
async function undoMoves(page: Page, { before }: MoveLog, { pace }: Meter): Promise<void> {
  if (before.size === 0) return
  page.texts = page.texts.filter(([id]) => !before.has(id))
  await pace(MOVED_ROW_WORK * before.size)
  for (const [id, { text, coordinates }] of before) {
    const isInPage = id > page.after && id <= page.until && isInside(page.box, coordinates)
    if (isInPage) page.texts.push([id, text])
  }
}

/** Keeps no parsed row, which can take twenty times the memory of its text. */
async function rowsMatching(
  pages: readonly Page[],
  { dimensions }: Definition,
  condition: Condition,
  { columns = [], keep, meter = UNMETERED }: Wanted,
  { signal }: CallOptions
): Promise<FoundRow[]> {
  await meter.pace(ITEM_WORK * sizeOf(condition) + valuesIn(condition))
  const matches = matcher(condition)
  const testing = workOfTesting(condition)
  const workOf = ([, text]: [string, string]): number => testing(text.length) + (keep?.length ?? 0)
  const found: FoundRow[] = []
  for (const { box, texts } of pages) {
    for await (const slice of inSlices(texts, workOf, meter.pace)) {
      signal?.throwIfAborted()
      for (const [id, text] of slice) {
        const row = decodeRow(text)
        if (!isInside(box, coordinatesOf(row, dimensions)) || !matches(row)) continue
        found.push({
          id,
          text: keep === undefined ? text : JSON.stringify(pick(row, keep)),
          values: columns.map(column => flat(valueAt(row, column)))
        })
      }
    }
  }
  return found
}

function flat(value: Value): Value {
  return typeof value === 'object' && value !== null ? NESTED : value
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
  return { ...piece, texts: [...texts].filter(([id]) => id <= until), until }
}
