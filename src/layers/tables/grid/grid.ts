import type { Row, Scalar } from '../api.js'
import { MAX_COORDINATE_CHARS } from '../limits.js'
import { compareValues, valueAt } from '../values.js'

/** A row's place along one dimension. */
export type Coordinate = Scalar | null

/**
 * From the first up to but not including the second. `null` leaves either end open: no point is
 * ever `null`.
 */
export type Interval = [low: Coordinate, high: Coordinate]
export type Box = Interval[]

/**
 * `points[i]` starts interval `i + 1`. An interval keeps its id when others split and merge, so its
 * rows keep their keys.
 */
interface Scale {
  points: Scalar[]
  ids: number[]
}

/** One scale for each dimension. */
export type Grid = Scale[]

/** A cell's name: the ids of its intervals. */
export type Cell = string

export interface Dimension {
  column: string
  importance: number
}

export function wholeGrid(dimensions: number): Grid {
  return Array.from({ length: dimensions }, () => ({ points: [], ids: [0] }))
}

export function coordinateOf(value: Coordinate): Coordinate {
  return typeof value === 'string' ? value.slice(0, MAX_COORDINATE_CHARS) : value
}

export function coordinatesOf(row: Row, dimensions: readonly Dimension[]): Coordinate[] {
  return dimensions.map(({ column }) => coordinateOf(valueAt(row, column) as Coordinate))
}

export function cellNamed(ids: readonly number[]): Cell {
  return ids.join('.')
}

export function idsOf(cell: Cell): number[] {
  return cell === '' ? [] : cell.split('.').map(Number)
}

export function countCells(grid: Grid): number {
  return grid.reduce((cells, scale) => cells * scale.ids.length, 1)
}

/** The position of the interval that holds `coordinate`. */
function positionOf({ points }: Scale, coordinate: Coordinate): number {
  let first = 0
  for (let count = points.length; count > 0;) {
    const half = count >>> 1
    const isAbove = compareValues(points[first + half], coordinate) <= 0
    first += isAbove ? half + 1 : 0
    count = isAbove ? count - half - 1 : half
  }
  return first
}

export function cellAt(grid: Grid, coordinates: readonly Coordinate[]): Cell {
  return cellNamed(
    grid.map((scale, dimension) => scale.ids[positionOf(scale, coordinates[dimension])])
  )
}

/** The cell that holds the lowest corner of `box`, and so all of a box that `cut` made. */
export function cellAround(grid: Grid, box: Box): Cell {
  return cellAt(
    grid,
    box.map(([low]) => low)
  )
}

export function isInside(box: Box, coordinates: readonly Coordinate[]): boolean {
  return box.every(
    ([low, high], dimension) =>
      compareValues(low, coordinates[dimension]) <= 0 &&
      (high === null || compareValues(coordinates[dimension], high) < 0)
  )
}

/**
 * Cuts `box` into boxes that each lie in one cell of every grid, leaving out those with an unwanted
 * side.
 */
export function cut(
  box: Box,
  grids: readonly Grid[],
  isWanted: (side: Interval, dimension: number) => boolean = () => true
): Box[] {
  return box.reduce<Box[]>(
    (boxes, [low, high], dimension) => {
      const inner = new Set(
        grids.flatMap(grid => {
          const { points } = grid[dimension]
          const end = high === null ? points.length : positionOf(grid[dimension], high)
          return points.slice(positionOf(grid[dimension], low), end).filter(point => point !== high)
        })
      )
      const edges = [low, ...[...inner].sort(compareValues), high]
      const sides = edges
        .slice(1)
        .map((edge, i): Interval => [edges[i], edge])
        .filter(side => isWanted(side, dimension))
      return boxes.flatMap(start => sides.map(side => [...start, side]))
    },
    [[]]
  )
}

/** Cuts `box` in two at the first point inside it. Nothing if it lies in one cell of every grid. */
export function cutOnce(box: Box, grids: readonly Grid[]): [Box, Box] | undefined {
  for (const [dimension, [low, high]] of box.entries()) {
    for (const grid of grids) {
      const point = grid[dimension].points.at(positionOf(grid[dimension], low))
      if (point === undefined || (high !== null && compareValues(point, high) >= 0)) continue
      return [box.with(dimension, [low, point]), box.with(dimension, [point, high])]
    }
  }
}

export function everywhere(dimensions: number): Box {
  return Array.from({ length: dimensions }, () => [null, null])
}

/** The part of the interval from `point` upward gets a new id. */
export function splitAt(grid: Grid, dimension: number, point: Scalar): Grid {
  const { points, ids } = grid[dimension]
  const position = positionOf(grid[dimension], point)
  const taken = new Set(ids)
  let id = 0
  while (taken.has(id)) id++
  return grid.with(dimension, {
    points: points.toSpliced(position, 0, point),
    ids: ids.toSpliced(position + 1, 0, id)
  })
}
