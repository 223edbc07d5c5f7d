// What the table commands print for people.
import type { Description, JoinPlan, SelectPlan, Value } from '../../../layers/tables/api.js'
import { largestOf } from '../../../layers/tables/plan/assignment.js'
import { columns } from '../columns.js'
import { bar, counted, formatCount } from '../text.js'

const BAR_WIDTH = 40

export function cellOf(value: Value): string {
  if (value === null) return ''
  return typeof value === 'string' ? value : JSON.stringify(value)
}

export function describeLines({
  name,
  rows,
  columns: all,
  grid,
  cells,
  largestCell,
  key
}: Description): string[] {
  const names = new Set([...all.map(column => column.name), ...grid.map(({ column }) => column)])
  const body = [...names].map(column => {
    const types = all.find(({ name }) => name === column)?.types ?? []
    const scale = grid.find(dimension => dimension.column === column)
    return [
      column,
      types.join(', '),
      scale?.importance.toFixed(2) ?? '',
      scale === undefined ? '' : formatCount(scale.points.length + 1)
    ]
  })
  return [
    `${name}: ${counted(rows, 'row')} in ${counted(cells, 'cell')}; the largest holds ${formatCount(largestCell)}.`,
    ...(key === undefined ? [] : [`Its key is ${key.join(', ')}.`]),
    '',
    ...columns([['COLUMN', 'TYPES', 'IMPORTANCE', 'INTERVALS'], ...body], [2, 3])
  ]
}

export function selectPlanLines({ read, total }: SelectPlan): string[] {
  return columns(
    (['cells', 'rows'] as const).map(unit => {
      const share = read[unit] / Math.max(total[unit], 1)
      return [
        `${unit} read`,
        `▕${bar(share, BAR_WIDTH)}▏`,
        `${(share * 100).toFixed(1)}%`,
        `${formatCount(read[unit])} of ${formatCount(total[unit])}`
      ]
    }),
    [2]
  )
}

export function joinPlanLines({
  strategy,
  shape,
  workers,
  loads,
  lowerBound,
  moved
}: JoinPlan): string[] {
  const largest = largestOf(loads)
  const line = (label: string, rows: number): string[] => [
    label,
    formatCount(rows),
    bar(rows / Math.max(largest, 1), BAR_WIDTH)
  ]
  const loadRows = loads.map((load, worker) => line(workers[worker], load))
  const comparison = `The largest load is ${(largest / lowerBound).toFixed(2)} × the lower bound.`
  return [
    `Strategy ${strategy}, on ${shape.length === 1 ? counted(workers.length, 'worker') : `${shape.join(' × ')} workers`}. Rows of the first table for each:`,
    '',
    ...columns([...loadRows, line('lower bound', lowerBound)], [1]),
    '',
    ...(largest === 0 ? [] : [comparison]),
    `To even out the reading, ${counted(moved, 'row')} ${moved === 1 ? 'is' : 'are'} read by another peer than the owner.`
  ]
}
