import * as v from 'valibot'
import { invalid, RangemeshError } from '../../errors.js'
import type { Row, Scalar, Value } from './api.js'
import { coordinateOf, type Interval } from './grid/grid.js'
import { MAX_CONDITION_CHARS } from './limits.js'
import { compareValues, isPlainObject, isScalar, nameOf, valueAt } from './values.js'

export const ScalarSchema = v.union([v.string(), v.number(), v.boolean()])

const TestSchema = v.variant('is', [
  v.object({
    column: v.string(),
    is: v.picklist(['in', 'out']),
    values: v.array(v.nullable(ScalarSchema))
  }),
  v.object({ column: v.string(), is: v.picklist(['gt', 'gte', 'lt', 'lte']), bound: ScalarSchema })
])
export const ConditionSchema = v.array(TestSchema)

type Test = v.InferOutput<typeof TestSchema>
/** Tests that must all pass. It is data, so a worker never runs what a caller sends. */
export type Condition = Test[]

export function parseWhere(where: unknown): Condition {
  if (!isPlainObject(where)) {
    throw invalid(`A condition is an object such as { delay: { gte: 60 } }, not ${nameOf(where)}.`)
  }
  const condition = Object.entries(where).flatMap(([column, wanted]) => {
    const operators = isPlainObject(wanted) ? Object.entries(wanted) : [['eq', wanted] as const]
    // An empty test would match every row, and a delete would take them all.
    if (operators.length === 0) {
      throw invalid(
        `The condition on ${JSON.stringify(column)} is empty. Give it an operator, or leave the column out.`
      )
    }
    return operators.map(([operator, operand]) => parseTest(column, operator, operand))
  })
  if (JSON.stringify(condition).length > MAX_CONDITION_CHARS) {
    throw new RangemeshError(
      'TOO_LARGE',
      `The condition is longer than ${MAX_CONDITION_CHARS} characters. Put its values in a table, and join that.`
    )
  }
  return condition
}

function parseTest(column: string, operator: string, operand: unknown): Test {
  const subject = `The condition on ${JSON.stringify(column)}`
  const scalar = (value: unknown): Scalar => {
    if (isScalar(value)) return value
    throw invalid(
      `${subject} compares with ${nameOf(value)}. Use a string, a finite number or a boolean; eq, ne and in also take null.`
    )
  }
  const nullable = (value: unknown): Scalar | null => (value === null ? null : scalar(value))
  switch (operator) {
    case 'eq':
      return { column, is: 'in', values: [nullable(operand)] }
    case 'ne':
      return { column, is: 'out', values: [nullable(operand)] }
    case 'gt':
    case 'gte':
    case 'lt':
    case 'lte':
      return { column, is: operator, bound: scalar(operand) }
    case 'in':
      if (!Array.isArray(operand)) {
        throw invalid(`${subject} has ${nameOf(operand)} for "in". Give an array of values.`)
      }
      return { column, is: 'in', values: Array.from(operand, nullable) }
    default:
      throw invalid(
        `${subject} has the operator ${JSON.stringify(operator)}. Use eq, ne, in, gt, gte, lt or lte.`
      )
  }
}

export function matcher(condition: Condition): (row: Row) => boolean {
  const tests = condition.map(test => ({ column: test.column, passes: predicate(test) }))
  return row => tests.every(({ column, passes }) => passes(valueAt(row, column)))
}

function predicate(test: Test): (value: Value) => boolean {
  if ('values' in test) {
    const values = new Set<Value>(test.values)
    return value => values.has(value) === (test.is === 'in')
  }
  const { is, bound } = test
  return value => {
    if (typeof value !== typeof bound) return false
    const order = compareValues(value as Scalar, bound)
    return order === 0 ? is === 'gte' || is === 'lte' : order > 0 === (is === 'gt' || is === 'gte')
  }
}

/** False only if no row whose `column` lies in the interval can match. */
export function touches(condition: Condition, column: string, [low, high]: Interval): boolean {
  const endsAbove = (value: Scalar | null): boolean =>
    high === null || compareValues(coordinateOf(value), high) < 0
  return condition.every(test => {
    if (test.column !== column) return true
    if ('values' in test) {
      return (
        test.is === 'out' ||
        test.values.some(value => compareValues(low, value) <= 0 && endsAbove(value))
      )
    }
    if (test.is === 'gt' || test.is === 'gte') return endsAbove(test.bound)
    return compareValues(low, test.bound) < (test.is === 'lt' ? 0 : 1)
  })
}
