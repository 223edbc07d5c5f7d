// Counts, sums, averages and extremes, in a form that workers can add up in any order.
import { invalid, RangemeshError } from '../../../errors.js'
import type { Scalar, Value } from '../api.js'
import { compareValues, isScalar, nameOf } from '../values.js'
import type { Grouping } from '../wire/shape.js'

type Measure = Grouping['measures'][number]

/**
 * `lost` is what rounding took from `sum` (Neumaier's summation). Without it the last digits would
 * depend on which worker had which rows.
 */
export type Subtotal = [count: number, sum: number, lost: number, extreme: Scalar | null]

export function emptySubtotal(): Subtotal {
  return [0, 0, 0, null]
}

/** Missing values are left out, except by a count of rows. */
export function addValue(subtotal: Subtotal, measure: Measure, value: Value): void {
  const { is, of } = measure
  if (value === null && of !== undefined) return
  // Its values are counted once they have come together, in distinct.ts.
  if (is === 'countDistinct') return
  subtotal[0]++
  if (is === 'count') return
  const isExtreme = is === 'min' || is === 'max'
  if (isExtreme && isScalar(value)) return addExtreme(subtotal, measure, value)
  if (typeof value === 'number') return addNumber(subtotal, measure, value)
  throw invalid(
    `Cannot take the ${is} of ${JSON.stringify(of?.column)}: a row has ${nameOf(value)} there. Correct such rows, or leave them out with a condition.`
  )
}

export function addSubtotal(subtotal: Subtotal, measure: Measure, other: Subtotal): void {
  const [count, sum, lost, extreme] = other
  subtotal[0] += count
  addNumber(subtotal, measure, sum)
  subtotal[2] += lost
  if (extreme !== null) addExtreme(subtotal, measure, extreme)
}

export function resultOf([count, sum, lost, extreme]: Subtotal, { is }: Measure): Scalar | null {
  if (is === 'count' || is === 'countDistinct') return count
  if (is === 'min' || is === 'max' || count === 0) return extreme
  return is === 'sum' ? sum + lost : (sum + lost) / count
}

function addNumber(subtotal: Subtotal, { of }: Measure, number: number): void {
  const before = subtotal[1]
  const after = before + number
  if (!Number.isFinite(after)) {
    throw new RangemeshError(
      'TOO_LARGE',
      `The sum of ${JSON.stringify(of?.column)} is beyond the largest number. Store it in a larger unit.`
    )
  }
  subtotal[1] = after
  subtotal[2] +=
    Math.abs(before) >= Math.abs(number) ? before - after + number : number - after + before
}

function addExtreme(subtotal: Subtotal, { is }: Measure, value: Scalar): void {
  const order = compareValues(value, subtotal[3])
  if (subtotal[3] === null || (is === 'min' ? order < 0 : order > 0)) subtotal[3] = value
}
