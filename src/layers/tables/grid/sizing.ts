import { MAX_IDEAL_CELLS } from '../limits.js'
import type { Dimension } from './grid.js'

/** What a table was created with. The importances add up to 1. */
export interface Design {
  dimensions: Dimension[]
  cellRows: number
}

export function idealCellRows(design: Design, rows: number): number {
  return Math.max(design.cellRows, rows / MAX_IDEAL_CELLS)
}

/**
 * The rows that one interval of a dimension would hold if cells had their ideal size and each
 * dimension had intervals in proportion to its importance (Hua and Lee, equation 3).
 */
export function idealIntervalRows(design: Design, rows: number, dimension: number): number {
  if (rows <= 0) return Infinity
  const { dimensions } = design
  const product = dimensions.reduce((all, { importance }) => all * importance, 1)
  const intervals =
    dimensions[dimension].importance *
    (rows / (idealCellRows(design, rows) * product)) ** (1 / dimensions.length)
  return rows / intervals
}
