// Reads a table exactly once while its cells split and merge.
import type { CallOptions } from '../../../api.js'
import { sum } from '../../../model/balance/loads.js'
import { inSlices, ITEM_WORK } from '../../pace.js'
import type { Value } from '../api.js'
import { type Condition, matcher, sizeOf, valuesIn, workOfTesting } from '../condition.js'
import { coordinatesOf, cutOnce, isInside } from '../grid/grid.js'
import { PAGE_CHARS, PAGE_ROWS, PIECES_IN_A_STEP } from '../limits.js'
import { decodeRow } from '../rows.js'
import { pick, valueAt } from '../values.js'
import { type Definition, type Directory, ID_CHARS, rowKey } from './format.js'
import { type Meter, UNMETERED } from './meter.js'
import type { MoveLog } from './moves.js'
import { cellsAround, type Piece } from './pieces.js'
import { gridsOf, type StoredTable } from './stored-table.js'

/** What it takes to tell whether a row is in a page, in the units of `pace`. */
const MOVED_ROW_WORK = 4
/** What a page is charged until its size is known. */
const PAGE_BYTES = 2 * PAGE_CHARS
/** Stands for any array or object, which can take twenty times the memory of its text. */
const NESTED: Value = []

export interface FoundRow {
  id: string
  text: string
  values: Value[]
}

/** What a step is to give of the rows that match. */
interface Wanted {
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
