import { sum } from '../../../model/balance/loads.js'
import type { Scalar } from '../api.js'
import { MAX_CELLS, MAX_SCALES_CHARS, MEDIAN_SAMPLE_ROWS } from '../limits.js'
import { compareValues } from '../values.js'
import {
  type Cell,
  cellAt,
  cellNamed,
  type Coordinate,
  countCells,
  type Grid,
  idsOf,
  splitAt,
  wholeGrid
} from './grid.js'
import { type Design, idealCellRows, idealIntervalRows } from './sizing.js'

/** A cell that is too large, and the dimensions along which it may be split, best first. */
interface Overfull {
  cell: Cell
  rows: number
  dimensions: number[]
}

/** Largest first. */
export function overfullCells(
  design: Design,
  grid: Grid,
  sizes: ReadonlyMap<Cell, number>
): Overfull[] {
  if (JSON.stringify(grid).length > MAX_SCALES_CHARS) return []
  const total = sum([...sizes.values()])
  const intervalRows = grid.map(() => new Map<number, number>())
  for (const [cell, rows] of sizes) {
    idsOf(cell).forEach((id, dimension) =>
      intervalRows[dimension].set(id, (intervalRows[dimension].get(id) ?? 0) + rows)
    )
  }
  const preferred = splitOrder(design, grid).filter(
    dimension => countCells(grid) * (1 + 1 / grid[dimension].ids.length) <= MAX_CELLS
  )
  // A split cuts a whole interval. Cutting a thin one would be undone by the next merge, and on
  // rows that lie along a diagonal it would fill the directory with empty cells.
  const isThick = (cell: Cell, dimension: number): boolean =>
    (intervalRows[dimension].get(idsOf(cell)[dimension]) ?? 0) >=
    idealIntervalRows(design, total, dimension)
  return [...sizes]
    .filter(([, rows]) => rows > 2 * idealCellRows(design, total))
    .map(([cell, rows]) => ({
      cell,
      rows,
      dimensions: preferred.filter(dimension => isThick(cell, dimension))
    }))
    .filter(({ dimensions }) => dimensions.length > 0)
    .sort((a, b) => b.rows - a.rows || compareValues(a.cell, b.cell))
}

/** By importance for each interval, then by importance (Hua and Lee, section 4.1). */
export function splitOrder({ dimensions }: Design, grid: Grid): number[] {
  const need = (dimension: number): number =>
    dimensions[dimension].importance / grid[dimension].ids.length
  const isTie = (a: number, b: number): boolean => Math.abs(need(a) - need(b)) < 1e-12
  return [...grid.keys()].sort((a, b) =>
    isTie(a, b) ? dimensions[b].importance - dimensions[a].importance : need(b) - need(a)
  )
}

/**
 * Splits at the median of a sample of the cell's rows, in the first dimension where they differ
 * enough.
 */
export function splitCell(
  design: Design,
  grid: Grid,
  overfull: Overfull,
  sample: readonly Coordinate[][]
): Grid | undefined {
  // Splitting a few rows off one very common value would rewrite much and gain nothing.
  const leastShare = Math.min(1 / 8, design.cellRows / 2 / overfull.rows)
  for (const dimension of overfull.dimensions) {
    const point = medianOf(
      sample.map(coordinates => coordinates[dimension]),
      leastShare
    )
    if (point !== undefined) return splitAt(grid, dimension, point)
  }
}

/**
 * The value that starts the upper half. Equal values cannot be parted, so the halves are as even as
 * they allow.
 */
function medianOf(values: Coordinate[], leastShare: number): Scalar | undefined {
  values.sort(compareValues)
  let best: Scalar | undefined
  let bestSmallerHalf = values.length * leastShare
  values.forEach((value, at) => {
    const smallerHalf = Math.min(at, values.length - at)
    if (value !== null && value !== values[at - 1] && smallerHalf > bestSmallerHalf) {
      best = value
      bestSmallerHalf = smallerHalf
    }
  })
  return best
}

/**
 * The grid that splitting would reach if a table held these rows. It yields after each split, so a
 * caller can pause.
 */
export function* layOut(design: Design, rows: Coordinate[][]): Generator<Grid> {
  let grid = wholeGrid(design.dimensions.length)
  const cells = new Map<Cell, Coordinate[][]>([
    [
      cellAt(
        grid,
        design.dimensions.map(() => null)
      ),
      rows
    ]
  ])
  for (;;) {
    const next = splitLargest(design, grid, cells)
    if (next === undefined) return
    const dimension = next.findIndex((scale, i) => scale !== grid[i])
    const { ids, points } = next[dimension]
    const added = ids.findIndex((id, i) => id !== grid[dimension].ids[i])
    grid = next
    for (const [cell, members] of [...cells]) {
      const cellIds = idsOf(cell)
      if (cellIds[dimension] !== ids[added - 1]) continue
      const lower: Coordinate[][] = []
      const upper: Coordinate[][] = []
      for (const row of members) {
        const half = compareValues(row[dimension], points[added - 1]) < 0 ? lower : upper
        half.push(row)
      }
      cells.delete(cell)
      if (lower.length > 0) cells.set(cell, lower)
      if (upper.length > 0) cells.set(cellNamed(cellIds.with(dimension, ids[added])), upper)
    }
    yield grid
  }
}

function splitLargest(
  design: Design,
  grid: Grid,
  cells: ReadonlyMap<Cell, Coordinate[][]>
): Grid | undefined {
  const sizes = new Map([...cells].map(([cell, members]) => [cell, members.length]))
  for (const overfull of overfullCells(design, grid, sizes)) {
    const members = cells.get(overfull.cell) ?? []
    const count = Math.min(members.length, MEDIAN_SAMPLE_ROWS)
    const sample = Array.from(
      { length: count },
      (_, i) => members[Math.floor((i * members.length) / count)]
    )
    const next = splitCell(design, grid, overfull, sample)
    if (next !== undefined) return next
  }
}
