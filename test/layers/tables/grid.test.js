import assert from 'node:assert/strict'
import fc from 'fast-check'
import { matcher, parseWhere, touches } from '../../../dist/layers/tables/condition.js'
import {
  cellAround,
  cellAt,
  coordinateOf,
  countCells,
  cut,
  everywhere,
  isInside,
  splitAt,
  wholeGrid
} from '../../../dist/layers/tables/grid/grid.js'
import { mergeIntervals } from '../../../dist/layers/tables/grid/merge.js'
import {
  layOut,
  overfullCells,
  splitCell,
  splitOrder
} from '../../../dist/layers/tables/grid/split.js'
import { matches, row, scalar, times, where } from '../../support/tables.js'

const design = (cellRows, ...importances) => ({
  cellRows,
  dimensions: importances.map(importance => ({ importance }))
})
const scale = (...points) => ({ points, ids: times(points.length + 1, id => id) })
const laidOut = (plan, rows) => [...layOut(plan, rows)].at(-1) ?? wholeGrid(plan.dimensions.length)
const coordinates = ({ a = null, b = null }) => [a, b].map(coordinateOf)

function sizesIn(grid, rows) {
  const sizes = new Map()
  for (const cell of rows.map(row => cellAt(grid, row))) sizes.set(cell, (sizes.get(cell) ?? 0) + 1)
  return sizes
}

const anyGrid = fc
  .array(fc.tuple(fc.nat(1), scalar.map(coordinateOf)), { maxLength: 12 })
  .map(splits =>
    splits.reduce(
      (grid, [dimension, point]) =>
        grid[dimension].points.includes(point) ? grid : splitAt(grid, dimension, point),
      wholeGrid(2)
    )
  )

describe('a grid', () => {
  it('is cut into boxes that hold each row once, each box in one cell of the old grid and one of the new', () => {
    fc.assert(
      fc.property(anyGrid, anyGrid, anyGrid, row.map(coordinates), (first, old, next, place) => {
        const holding = cut(everywhere(2), [first])
          .flatMap(box => cut(box, [old, next]))
          .filter(box => isInside(box, place))
        assert.equal(holding.length, 1)
        for (const grid of [old, next])
          assert.equal(cellAround(grid, holding[0]), cellAt(grid, place))
      }),
      { numRuns: 500 }
    )
  })

  it('never passes over a cell that holds a matching row', () => {
    fc.assert(
      fc.property(
        anyGrid,
        where,
        fc.array(row, { minLength: 30, maxLength: 30 }),
        (grid, asked, rows) => {
          const condition = parseWhere(asked)
          const boxes = cut(everywhere(2), [grid], (side, dimension) =>
            touches(condition, new Map([['ab'[dimension], side]]))
          )
          for (const each of rows) {
            assert.equal(matcher(condition)(each), matches(each, asked))
            if (matches(each, asked)) assert.ok(boxes.some(box => isInside(box, coordinates(each))))
          }
        }
      ),
      { numRuns: 1000 }
    )
  })

  it('passes over the cells that a condition does not touch', () => {
    const touched = asked =>
      cut(everywhere(1), [[scale(10, 20, 30)]], side =>
        touches(parseWhere({ a: asked }), new Map([['a', side]]))
      ).map(([[low]]) => low)
    assert.deepEqual(touched({ gte: 10, lt: 30 }), [10, 20])
    assert.deepEqual(touched({ gt: 15, lte: 30 }), [10, 20, 30])
    assert.deepEqual(touched({ in: [5, 35] }), [null, 30])
    assert.deepEqual(touched(null), [null])
  })
})

describe('splitting', () => {
  it('takes the dimension with most importance for each interval, and in a tie the more important', () => {
    assert.deepEqual(splitOrder(design(1, 0.4, 0.6), [scale(), scale()]), [1, 0])
    assert.deepEqual(splitOrder(design(1, 0.4, 0.6), [scale(), scale(1)]), [0, 1])
    assert.deepEqual(splitOrder(design(1, 0.4, 0.6), [scale(1), scale(1, 2)]), [1, 0])
  })

  it('cuts the largest cell at its median', () => {
    const plan = design(10, 1)
    const rows = [...times(30, i => [i]), ...times(50, i => [100 + i * i])]
    const [largest] = overfullCells(plan, [scale(100)], sizesIn([scale(100)], rows))
    assert.deepEqual(splitCell(plan, [scale(100)], largest, rows.slice(30)), [
      { points: [100, 725], ids: [0, 1, 2] }
    ])
  })

  it('gives the dimensions intervals in proportion to their importance', () => {
    const [x, y] = laidOut(
      design(20, 0.8, 0.2),
      times(10_000, i => [i % 100, Math.floor(i / 100)])
    )
    assert.ok(
      x.ids.length >= 3 * y.ids.length && y.ids.length >= 4,
      `${x.ids.length} by ${y.ids.length}`
    )
  })

  it('leaves equal rows in one cell, and splits along the other dimension when one is constant', () => {
    assert.equal(
      countCells(
        laidOut(
          design(10, 0.5, 0.5),
          times(1000, () => [1, null])
        )
      ),
      1
    )
    const [x, y] = laidOut(
      design(10, 0.9, 0.1),
      times(1000, i => [1, i])
    )
    assert.deepEqual(x.points, [])
    assert.ok(y.points.length > 0)
  })

  it('gives a very common value an interval of its own', () => {
    const [{ points }] = laidOut(design(10, 1), [
      ...times(1000, () => [50]),
      ...times(100, i => [i])
    ])
    assert.ok(points.includes(50) && points.includes(51), String(points))
  })

  it('keeps the directory small when the rows lie on a diagonal', () => {
    assert.ok(
      countCells(
        laidOut(
          design(10, 0.5, 0.5),
          times(4000, i => [i, i])
        )
      ) <=
        4 * 400
    )
  })
})

describe('merging', () => {
  const sizes = (...rows) => new Map(rows.map((count, id) => [String(id), count]))

  it('merges neighbours that together hold under 70% of the ideal, and keeps the id of the larger', () => {
    const grid = [scale(10, 20)]
    assert.equal(
      mergeIntervals(design(100, 1), grid, sizes(30, 41, 500), () => 'a'),
      grid
    )
    assert.deepEqual(
      mergeIntervals(design(100, 1), grid, sizes(30, 39, 500), () => 'a'),
      [{ points: [20], ids: [1, 2] }]
    )
  })

  it('takes first the pair that is on one peer, which costs nothing', () => {
    const merged = owners =>
      mergeIntervals(design(100, 1), [scale(10, 20)], sizes(30, 30, 30), cell => owners[cell])[0]
        .points
    assert.deepEqual(merged('aab'), [20])
    assert.deepEqual(merged('abb'), [10])
  })

  it('ends with one cell when the table is empty', () => {
    assert.equal(
      countCells(
        mergeIntervals(design(100, 0.5, 0.5), [scale(1, 2, 3), scale(1)], new Map(), () => 'a')
      ),
      1
    )
  })

  it('comes to rest with splitting, whatever the rows', () => {
    fc.assert(
      fc.property(
        anyGrid,
        fc.array(row.map(coordinates), { maxLength: 300, size: 'max' }),
        fc.integer({ min: 1, max: 20 }),
        (start, rows, cellRows) => {
          const plan = design(cellRows, 0.7, 0.3)
          const step = grid => {
            const merged = mergeIntervals(plan, grid, sizesIn(grid, rows), () => 'a')
            if (merged !== grid) return merged
            return overfullCells(plan, grid, sizesIn(grid, rows))
              .map(cell =>
                splitCell(
                  plan,
                  grid,
                  cell,
                  rows.filter(place => cellAt(grid, place) === cell.cell)
                )
              )
              .find(Boolean)
          }
          for (let grid = start, steps = 0; grid !== undefined; grid = step(grid))
            assert.ok(steps++ < 200)
        }
      ),
      { numRuns: 100 }
    )
  })
})
