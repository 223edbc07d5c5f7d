import { sum } from '../../../model/balance/loads.js'
import { type Cell, cellNamed, type Grid, idsOf } from './grid.js'
import { type Design, idealIntervalRows } from './sizing.js'

/**
 * Hua and Lee's η: how far below the ideal size two neighbours must fall together, which leaves
 * them room to grow back.
 */
const MERGE_SHARE = 0.7

interface Placed {
  rows: number
  owner: string
}

/** One interval's cells, each under its name without that interval. */
interface Slab {
  id: number
  rows: number
  cells: Map<string, Placed>
}

/**
 * Merges neighbouring intervals until no two together are below the threshold, cheapest pair first
 * (Hua and Lee, section 4.2). Returns the same grid if there are none. Only the outcome counts: no
 * row moves twice.
 */
export function mergeIntervals(
  design: Design,
  grid: Grid,
  sizes: ReadonlyMap<Cell, number>,
  ownerOf: (cell: Cell) => string
): Grid {
  const total = sum([...sizes.values()])
  let cells = [...sizes].map(([cell, rows]) => ({ ids: idsOf(cell), rows, owner: ownerOf(cell) }))
  for (const dimension of grid.keys()) {
    const slabs = new Map(
      grid[dimension].ids.map(id => [id, { id, rows: 0, cells: new Map<string, Placed>() }])
    )
    for (const { ids, rows, owner } of cells) {
      const slab = slabs.get(ids[dimension])
      if (slab === undefined) continue
      slab.rows += rows
      slab.cells.set(cellNamed(ids.toSpliced(dimension, 1)), { rows, owner })
    }
    const kept = [...slabs.values()]
    const points = [...grid[dimension].points]
    const threshold = MERGE_SHARE * idealIntervalRows(design, total, dimension)
    for (
      let at = cheapestPair(kept, threshold);
      at !== undefined;
      at = cheapestPair(kept, threshold)
    ) {
      kept.splice(at, 2, merged(kept[at], kept[at + 1]))
      points.splice(at, 1)
    }
    if (kept.length < slabs.size) {
      grid = grid.with(dimension, { points, ids: kept.map(slab => slab.id) })
    }
    cells = kept.flatMap(slab =>
      [...slab.cells].map(([rest, placed]) => ({
        ids: idsOf(rest).toSpliced(dimension, 0, slab.id),
        ...placed
      }))
    )
  }
  return grid
}

function cheapestPair(slabs: readonly Slab[], threshold: number): number | undefined {
  let best: { at: number; cost: number; rows: number } | undefined
  for (let at = 0; at + 1 < slabs.length; at++) {
    const rows = slabs[at].rows + slabs[at + 1].rows
    if (rows >= threshold) continue
    const cost = costOf(slabs[at], slabs[at + 1])
    if (best === undefined || cost < best.cost || (cost === best.cost && rows < best.rows)) {
      best = { at, cost, rows }
    }
  }
  return best?.at
}

/**
 * Rows that change peer. The paper has this the wrong way round: it is cells on the same peer that
 * cost nothing.
 */
function costOf(a: Slab, b: Slab): number {
  let cost = 0
  for (const [rest, cell] of a.cells) {
    const other = b.cells.get(rest)
    if (other !== undefined && other.owner !== cell.owner) cost += Math.min(cell.rows, other.rows)
  }
  return cost
}

/** The larger keeps its id, so only the rows of the smaller are rewritten. */
function merged(a: Slab, b: Slab): Slab {
  const [larger, smaller] = a.rows >= b.rows ? [a, b] : [b, a]
  const cells = new Map(larger.cells)
  for (const [rest, cell] of smaller.cells) {
    const host = cells.get(rest)
    cells.set(rest, host === undefined ? cell : { rows: host.rows + cell.rows, owner: host.owner })
  }
  return { id: larger.id, rows: a.rows + b.rows, cells }
}
